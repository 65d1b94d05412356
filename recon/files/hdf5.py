"""Read untrusted HDF5 files: external links are refused, and sizes are checked before reading."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.inputs import (
    BLOCK_BYTES,
    MAXIMUM_FIELD_BYTES,
    check_count,
    check_finite,
    first_bytes,
    reading,
)
from recon.files.text import decode

_MAXIMUM_LINK_DEPTH = 16


def is_hdf5(path: Path) -> bool:
    """Return whether the path is an HDF5 file."""
    return path.is_file() and bool(h5py.is_hdf5(path))


def as_numbers(values: Array) -> Array:
    """Convert a compound (real, imaginary) array to complex. Other arrays are returned unchanged."""
    if values.dtype.names is None:
        return values
    first, second = values.dtype.names
    real, imaginary = (second, first) if first.lower().startswith("i") else (first, second)
    numbers = np.empty(values.shape, np.result_type(values.dtype[real], np.complex64))
    numbers.real, numbers.imag = values[real], values[imaginary]
    return numbers


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Return whether a dtype holds numbers, including compound (real, imaginary) pairs."""
    if dtype.names is None:
        return dtype.kind in "biufc"
    initials = sorted(name[:1].lower() for name in dtype.names)
    return initials == ["i", "r"] and all(dtype[name].kind in "iuf" for name in dtype.names)


class Fields:
    """An open HDF5 file. Where several names are given, the first that exists is read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        first_bytes(path)
        if not is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file, as its name suggests. Check what wrote it.")
        with reading(path):
            try:
                self._file = h5py.File(path, "r", locking="best-effort", rdcc_nbytes=BLOCK_BYTES)
            except OSError as error:
                if "already open" in str(error) or "unable to lock" in str(error).lower():
                    raise InputError(
                        f"{path} is being written, or its writer was killed. "
                        "Wait for the writer, or run 'fieldfree repair' on a recording."
                    ) from error
                raise

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    def _find(self, name: str, depth: int = 0) -> Any:
        """Resolve a name one link at a time, since h5py would silently follow external links."""
        node = self._file
        for part in (part for part in name.split("/") if part not in ("", ".")):
            link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None:
                return None
            if isinstance(link, h5py.HardLink):
                node = node[part]
            elif not isinstance(link, h5py.SoftLink):
                raise self._elsewhere(name)
            elif depth < _MAXIMUM_LINK_DEPTH:
                node = self._find(
                    link.path if link.path[:1] == "/" else f"{node.name}/{link.path}", depth + 1
                )
            else:
                raise self.wrong(name, "is a link that leads in a circle")
        return node

    def _elsewhere(self, name: str) -> InputError:
        return InputError(
            f"{self.path}: /{name.lstrip('/')} is a link to another file, which is never followed. "
            "Copy the data into the file itself."
        )

    def wrong(self, name: str, problem: str) -> InputError:
        """Build the error for an invalid field."""
        return InputError(f"{self.path}: /{name} {problem}. Correct the field, or export the file again.")

    def dataset(self, *names: str) -> Any:
        """Return a dataset without reading it, or None if it is missing."""
        for name in names:
            node = self._find(name)
            if isinstance(node, h5py.Dataset) and node.shape is not None:
                if node.is_virtual or node.external:
                    raise self._elsewhere(name)
                # A compressed chunk is unpacked whole, however little of it is asked for.
                chunk_bytes = math.prod(node.chunks or ()) * node.dtype.itemsize
                check_count(self.path, f"bytes in a chunk of /{name}", chunk_bytes, 2 * MAXIMUM_FIELD_BYTES)
                return node
        return None

    def datasets(self) -> dict[str, Any]:
        """List all datasets for inspection. To read one, get it from `dataset`, which checks it."""
        names: list[str] = []
        self._file.visit(names.append)
        return {name: node for name in names if isinstance(node := self._file[name], h5py.Dataset)}

    def links_elsewhere(self) -> list[str]:
        """List the names of links to other files."""
        names: list[str] = []
        self._file.visit_links(names.append)
        return [name for name in names if isinstance(self._file.get(name, getlink=True), h5py.ExternalLink)]

    def _read(self, dataset: Any) -> Array:
        size = math.prod(dataset.shape) * max(dataset.dtype.itemsize, 8)
        check_count(self.path, f"bytes in {dataset.name}", size, MAXIMUM_FIELD_BYTES)
        return np.asarray(dataset[()])

    def array(self, *names: str, finite: bool = True) -> Array | None:
        """Read a numeric field; None if it is missing or empty. `finite` refuses NaN and infinity."""
        dataset = self.dataset(*names)
        if dataset is None or 0 in dataset.shape:
            return None
        if not is_numeric(dataset.dtype):
            raise self.wrong(names[0], "does not hold numbers")
        values = as_numbers(self._read(dataset))
        if finite:
            check_finite(self.path, values, dataset.name)
        return values

    def vector(self, name: str, count: int, finite: bool = True) -> Array | None:
        """Read a field of `count` real numbers as a flat array, or return None if it is missing."""
        values = self.array(name, finite=finite)
        if values is not None and (values.size != count or values.dtype.kind == "c"):
            raise self.wrong(name, f"has {values.size} {values.dtype} values where {count} real ones belong")
        return None if values is None else values.ravel()

    def number(self, *names: str, default: float = 0.0) -> float:
        """Read one real number, or return `default` if the field is missing."""
        values = self.array(*names)
        if values is None:
            return default
        if values.dtype.kind == "c" or (values != values.flat[0]).any():
            raise self.wrong(names[0], "is not one real number")
        return float(values.flat[0])

    def flag(self, *names: str) -> bool:
        """Read a boolean field. A missing one is False."""
        return self.number(*names) != 0

    def texts(self, *names: str) -> Array | None:
        """Read an array of strings, or return None if the field is missing or empty."""
        dataset = self.dataset(*names)
        if dataset is None or 0 in dataset.shape:
            return None
        values = self._read(dataset)
        texts = [decode(value) if isinstance(value, bytes) else str(value) for value in values.flat]
        return np.array(texts, dtype=object).reshape(values.shape)

    def text(self, *names: str) -> str:
        """Read a text field, joining several strings with commas. A missing one is empty."""
        texts = self.texts(*names)
        return "" if texts is None else ", ".join(texts.flat)
