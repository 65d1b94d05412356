"""Poisson-disk patterns, of which every prefix is one too."""

import numpy as np

from recon.arrays import Array
from recon.progress import Progress, silent

_SHRINK = 0.8


def poisson_pattern(shape: tuple[int, ...], samples: int, seed: int, progress: Progress = silent) -> Array:
    """Flat voxel indices: darts that keep a distance, in voxels, which shrinks when no place is left."""
    generator = np.random.default_rng(seed)
    axes = np.ogrid[tuple(slice(length) for length in shape)]
    # From each voxel to the nearest dart.
    squares = np.full(shape, sum(length**2 for length in shape))

    least = float(squares.max())
    chosen = np.empty(samples, int)
    for count in range(samples):
        progress("Choosing positions", count / samples)
        while not len(free := np.flatnonzero(squares >= least)):
            least *= _SHRINK**2
        chosen[count] = generator.choice(free)
        places = np.unravel_index(chosen[count], shape)
        np.minimum(squares, sum((a - p) ** 2 for a, p in zip(axes, places, strict=True)), out=squares)
    return chosen
