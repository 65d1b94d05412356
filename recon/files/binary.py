"""Uncompressed binary arrays, read one slice at a time."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.inputs import first_bytes, reading


@dataclass(frozen=True)
class BinaryArray:
    """An array at a byte offset in a file. Indexing reads only the slice that is asked for."""

    path: Path
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    offset: int = 0
    order: Literal["C", "F"] = "C"

    def __post_init__(self) -> None:
        if any(length < 0 for length in self.shape):
            raise InputError(f"{self.path} has the impossible shape {self.shape}. Export it again.")
        needed, size = self.offset + math.prod(self.shape) * self.dtype.itemsize, self.path.stat().st_size
        if size < needed:
            raise InputError(
                f"{self.path} is cut short: it has {size:,} of {needed:,} bytes. Copy or export it again."
            )

    def __getitem__(self, key: Any) -> Array:
        # Mapped anew each time, so that pages already read do not stay in this process.
        return np.array(
            np.memmap(self.path, self.dtype, "r", self.offset, self.shape or (1,), self.order)[key]
        )


def open_npy(path: Path) -> BinaryArray:
    """Open a .npy file without loading its data. Arrays of Python objects are refused."""
    if not first_bytes(path).startswith(np.lib.format.MAGIC_PREFIX):
        raise InputError(f"{path} is not a NumPy file, as its name suggests. Save it with numpy.save.")
    with reading(path), path.open("rb") as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        )
        shape, is_fortran, dtype = read(file)
        if dtype.hasobject:
            raise InputError(
                f"{path} holds Python objects, which are never loaded. Save a plain array of numbers."
            )
        return BinaryArray(path, dtype, shape, file.tell(), "F" if is_fortran else "C")
