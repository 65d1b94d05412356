"""Poisson-disk patterns, of which every prefix is one too."""

import numpy as np

from recon.core.arrays import Array
from recon.core.progress import Progress, silent

_SHRINK = 0.8


def poisson_pattern(shape: tuple[int, ...], samples: int, seed: int, progress: Progress = silent) -> Array:
    """Choose flat voxel indices by dart throwing, with a least distance that shrinks when none is free."""
    generator = np.random.default_rng(seed)
    axes = np.ogrid[tuple(slice(length) for length in shape)]
    # The squared distance, in voxels, from each voxel to the nearest chosen one.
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
