"""A system matrix S and a signal b of no known sampling, whose rows are solved as they are.

The rest of fieldfree handles frames, so row i is carried as bin i + 1 of a nominal frame of one second. No
row is then the DC or the Nyquist bin, which a real signal could not carry whole.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.hdf5 import as_numbers
from recon.files.inputs import reading
from recon.files.layout import ArrayLayout
from recon.files.named_arrays import choose, open_candidates
from recon.scanner import Receiver, Scanner
from recon.scanner.trajectory import UnknownTrajectory

_SAMPLED_VALUES = 256


def row_scanner(matrix: Path, layout: ArrayLayout) -> Scanner:
    """Return the nominal scanner whose frames carry the rows of a bare matrix."""
    from scipy.fft import next_fast_len

    layout = layout.for_matrix()
    if layout.grid_size is None:
        raise InputError(
            f"{matrix} is a bare array and does not describe its grid. Give its voxels along x, y and z, as "
            'in --set "recon.files.grid_size=[8, 7, 1]". If its sampling is known, also give a configuration '
            "with a [scanner] table (--config)."
        )
    if layout.bins:
        raise InputError("recon.files.bins needs the sampling. Give a [scanner] table, or leave it out.")
    with open_candidates(matrix) as candidates, reading(matrix):
        source = choose(matrix, candidates, layout.array, "recon.files.matrix_array")
        columns = math.prod(layout.grid_size) + len(set(layout.background_frames))
        _axes(matrix, source.shape, layout, "n", columns)
        rows, scale = math.prod(source.shape) // columns, _scale(source)
    samples = 2 * next_fast_len(rows + 1, real=True)
    return Scanner(
        name="Rows of unknown sampling",
        sample_rate_hz=samples,
        samples=samples,
        stored_bins=tuple(range(1, rows + 1)),
        trajectory=UnknownTrajectory(),
        receiver=Receiver(volts_per_count=(scale,)),
    )


def _scale(source: Any) -> float:
    """Return a factor for both S and b that keeps their squares within single precision."""
    steps = (max(1, length // _SAMPLED_VALUES) for length in source.shape)
    sample = np.abs(as_numbers(np.asarray(source[tuple(slice(None, None, step) for step in steps)])))
    largest = float(sample.max())
    return 2.0 ** -round(math.log2(largest)) if 0 < largest < math.inf else 1.0


def row_axes(path: Path, shape: tuple[int, ...], layout: ArrayLayout, scanner: Scanner) -> tuple[str, Array]:
    """Return the axis letters of `StoredArray` for S or b, and the bins that carry the rows."""
    return _axes(path, shape, layout, "k", len(scanner.stored_bins)), np.array(scanner.stored_bins)


def _axes(path: Path, shape: tuple[int, ...], layout: ArrayLayout, known: str, length: int) -> str:
    """Name the axis of rows "k" and that of frames or voxels "n", given the length of one of them."""
    long_axes = [place for place, count in enumerate(shape) if count != 1]
    given = "".join({"frames": "n", "samples": "k"}.get(axis, "") for axis in layout.axes)
    orders = [given] if len(given) == 2 else ["kn", "nk"]
    fitting = []
    for letters in {0: [""], 1: ["k", "n"], 2: orders}.get(len(long_axes), []):
        placed = dict(zip(long_axes, letters, strict=True))
        axes = "".join(placed.get(place, "-") for place in range(len(shape)))
        if dict(zip(axes, shape, strict=True)).get(known, 1) == length:
            fitting.append(axes)
    key = "recon.files.matrix_axes" if known == "n" else "recon.files.axes"
    if len(fitting) > 1:
        raise InputError(
            f"The shape {shape} of {path} can be read in two ways. Set {key} to ['samples', 'frames'] if its "
            "first axis runs over the equations, or else to ['frames', 'samples']."
        )
    if not fitting:
        wanted = f"{length} voxels (recon.files.grid_size)" if known == "n" else f"the matrix's {length} rows"
        raise InputError(
            f"{path} has the shape {shape}, which does not fit {wanted}{f' with {key}' if given else ''}. "
            "Without a [scanner] table, S is (rows, voxels) and b is (rows, frames), or their transposes."
        )
    return fitting[0]
