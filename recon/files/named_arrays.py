"""Select and read an array in a .npy, .mat, HDF5, BART or CSV file, shaped as its own program shows it."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.bart import is_bart, open_bart
from recon.files.binary import open_npy
from recon.files.hdf5 import Fields, as_numbers, is_hdf5, is_numeric
from recon.files.inputs import (
    MAXIMUM_ARRAY_BYTES,
    check_count,
    check_finite,
    check_memory,
    first_bytes,
    reading,
)
from recon.files.tables import read_table

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)
}
_MOST_LISTED = 20


@dataclass(frozen=True)
class Candidate:
    """An array in a file that has been listed but not yet opened."""

    shape: tuple[int, ...]
    open: Callable[[], Any]
    """Returns a sliceable object with `shape` and `dtype`."""
    headings: tuple[str, ...] = ()


class _Reversed:
    """A transposed view of a MATLAB dataset, whose axes are stored in reverse order."""

    order = "F"

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape[::-1], dataset.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return np.asarray(self._dataset[key[::-1]]).T


@contextlib.contextmanager
def open_candidates(path: Path) -> Iterator[dict[str, Candidate]]:
    """Open a file and yield its numeric arrays by name. In a format without names, the name is empty."""
    start, ending = first_bytes(path), path.suffix.lower()
    with contextlib.ExitStack() as stack:
        with reading(path):
            if ending == ".npy":
                array = open_npy(path)
                candidates = {"": Candidate(array.shape, lambda: array)} if is_numeric(array.dtype) else {}
            elif is_bart(path):
                mapped = open_bart(path)
                candidates = {"": Candidate(mapped.shape, lambda: mapped)}
            elif is_hdf5(path) or ending in (".h5", ".hdf5", ".hdf"):
                fields = stack.enter_context(contextlib.closing(Fields(path)))
                candidates = _hdf5_candidates(fields, start.startswith(b"MATLAB") or ending == ".mat")
            elif ending == ".mat":
                candidates = _matlab_candidates(path, start)
            else:
                table = read_table(path)
                candidates = {"": Candidate(table.values.shape, lambda: table.values, table.names)}
        yield {name: candidate for name, candidate in candidates.items() if 0 not in candidate.shape}


def _hdf5_candidates(fields: Fields, is_matlab: bool) -> dict[str, Candidate]:
    def open_dataset(name: str) -> Any:
        return _Reversed(fields.dataset(name)) if is_matlab else fields.dataset(name)

    # A link to another file is listed, so that choosing it gives the reason for the refusal.
    candidates = {name: Candidate((), partial(open_dataset, name)) for name in fields.links_elsewhere()}
    for name, dataset in fields.datasets().items():
        kind = np.asarray(dataset.attrs.get("MATLAB_class", "double")).astype(str).item()
        is_array = dataset.shape is not None and is_numeric(dataset.dtype) and kind in _MATLAB_NUMBERS
        if is_array and not name.startswith("#") and "MATLAB_empty" not in dataset.attrs:
            shape = dataset.shape[::-1] if is_matlab else dataset.shape
            candidates[name] = Candidate(shape, partial(open_dataset, name))
    return candidates


def _matlab_candidates(path: Path, start: bytes) -> dict[str, Candidate]:
    from scipy.io import loadmat, whosmat

    if start[126:128] not in (b"IM", b"MI"):
        raise InputError(f"{path} is not a MATLAB file of version 5 or later. Save it with -v7 or -v7.3.")

    def load(name: str, shape: tuple[int, ...]) -> Array:
        _check_fits(path, shape, 8)
        return np.asarray(loadmat(path, variable_names=[name])[name])

    def members(name: str, value: Array) -> Iterator[tuple[str, Array]]:
        if value.dtype.names and value.size == 1:
            for member in value.dtype.names:
                yield from members(f"{name}/{member}", np.asarray(value[member].item()))
        elif value.dtype.kind in "biufc":
            yield name, value

    candidates = {}
    for name, shape, kind in whosmat(path):
        if kind in _MATLAB_NUMBERS:
            candidates[name] = Candidate(shape, partial(load, name, shape))
        elif kind == "struct" and math.prod(shape) == 1:
            for member, value in members(name, load(name, shape)):
                candidates[member] = Candidate(value.shape, partial(np.asarray, value))
    return candidates


def _check_fits(path: Path, shape: tuple[int, ...], item_bytes: int) -> None:
    check_count(
        path, "bytes in an array that is read whole", math.prod(shape) * item_bytes, MAXIMUM_ARRAY_BYTES
    )
    check_memory(path, shape, item_bytes, "Close other programs, or save a smaller array.")


def choose(path: Path, candidates: dict[str, Candidate], name: str, key: str) -> Any:
    """Open the array of this name or, with none given, the only one that is more than a single number."""
    if not candidates:
        raise InputError(f"{path} holds no array of numbers. Save the data as a plain array.")
    arrays = [label for label, candidate in candidates.items() if math.prod(candidate.shape) > 1]
    if name and "" not in candidates:
        fitting = [label for label in candidates if label in (name.strip("/"), name.replace(".", "/"))][:1]
    else:
        fitting = arrays or list(candidates)
    if len(fitting) != 1:
        labels = arrays or list(candidates)
        listed = ", ".join(f"{label} {candidates[label].shape}" for label in labels[:_MOST_LISTED])
        listed += f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
        problem = f"has no array {name!r}" if name else "holds several arrays"
        if not key:
            raise InputError(f"{path} {problem}: {listed}. Save the one to use in a file of its own.")
        raise InputError(f"{path} {problem}. Set {key} to one of: {listed}.")
    with reading(path):
        return candidates[fitting[0]].open()


def is_column_major(path: Path) -> bool:
    """Return whether a format's first axis runs fastest, which reverses NumPy's usual order."""
    return path.suffix.lower() == ".mat" or is_bart(path)


def load_array(path: Path, name: str = "", key: str = "") -> Array:
    """Read a whole array of finite numbers. `key` is the setting that gives `name`, if there is one."""
    path = Path(path)
    with open_candidates(path) as candidates, reading(path):
        source = choose(path, candidates, name, key)
        _check_fits(path, source.shape, source.dtype.itemsize)
        values = as_numbers(np.asarray(source[(slice(None),) * len(source.shape)])).reshape(source.shape)
    check_finite(path, values, name or "its array")
    return values.astype(values.dtype.newbyteorder("="), copy=False)
