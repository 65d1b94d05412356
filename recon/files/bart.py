"""BART's arrays: complex64 in NAME.cfl with the first axis fastest, and their shape in NAME.hdr."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.inputs import first_bytes, reading

BART_ENDINGS = ".cfl", ".hdr"
COIL_AXIS, ECHO_AXIS, TIME_AXIS, AXES = 3, 5, 10, 16


def is_bart(path: Path | None) -> bool:
    """Return whether a path names either file of a BART array."""
    return path is not None and path.suffix.lower() in BART_ENDINGS


def open_bart(path: Path) -> Array:
    """Map an array into memory, with BART's order of axes and without its trailing axes of length 1."""
    values, header = (path.with_suffix(ending) for ending in BART_ENDINGS)
    first_bytes(values)
    with reading(header):
        lines = [
            line.strip() for line in first_bytes(header, 2**16).decode("utf-8-sig", "replace").splitlines()
        ]
        if "# Dimensions" not in lines:
            raise InputError(f"{header} has no line '# Dimensions', so it is not BART's. Copy it again.")
        shape = [int(count) for count in lines[lines.index("# Dimensions") + 1].split()]
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    with reading(values):
        if not shape or min(shape) < 1 or values.stat().st_size != 8 * math.prod(shape):
            raise InputError(
                f"{values} has {values.stat().st_size:,} bytes, but {header.name} announces complex "
                f"numbers of the shape {tuple(shape)}. Copy both files again."
            )
        return np.memmap(values, "<c8", "r", shape=tuple(shape), order="F")


def bart_header(shape: Sequence[int]) -> str:
    """Return the text of the .hdr file for an array of this shape."""
    return f"# Dimensions\n{' '.join(map(str, (*shape, *[1] * (AXES - len(shape)))))}\n"
