"""The base of the image writers, which spools images and leaves no file behind on a failure."""

import contextlib
import math
import os
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.outputs import check_output, unfinished_name, writing
from recon.files.scan import Scan
from recon.scanner import Scanner

_BLOCK_BYTES = 2**20


@dataclass(frozen=True, eq=False)
class Colouring:
    """How a PNG or GIF turns values into colours. The layers of an image are added up like lights."""

    tables: tuple[Array, ...]
    """For each layer, (256, 3) red, green and blue from 0 to 255."""
    levels: tuple[tuple[float, float], ...] | None = None
    """For each layer, the values of its first and last colour. None fits them to the whole series."""
    signed: bool = False
    """Whether fitted levels lie evenly around zero. Otherwise they begin at zero."""


@dataclass(frozen=True)
class Series:
    """The metadata of an image series."""

    grid: Grid
    scanner: Scanner | None
    settings_text: str
    interval_s: float
    source: Scan | None


class ImageWriter(ABC):
    """Base class of image writers, used as a context manager.

    Images are collected in a temporary file beside the output, which is written on leaving the `with` block.
    So memory stays small, the count need not be known, and a failure leaves nothing.
    """

    def __init__(self, path: Path, series: Series, inputs: tuple[Path, ...]) -> None:
        self.path, self.series, self._inputs = path, series, inputs
        self.colouring: Colouring | None = None
        """For pictures. Without one, each tracer gets its own panels, scaled to the series' range."""
        self.paths: list[Path] = []
        """The files that were made, once the block is left."""
        self.count = 0
        self.shape = (1, *series.grid.shape)
        """(tracers, z, y, x)."""
        self.dtype: np.dtype[np.float32 | np.complex64] = np.dtype(np.float32)
        self._unfinished: dict[Path, Path] = {}
        self._gathered = bytearray()
        with writing(path):
            # An unnamed file, which disappears even if the process is killed.
            self._spool = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115

    def write(self, image: Array) -> None:
        """Append an image.

        Parameters
        ----------
        image : ndarray
            (z, y, x) or (tracers, z, y, x), real or complex. Shape and kind must match the first image.
        """
        image = np.asarray(image)
        image = image[None] if image.ndim == 3 else image
        if not self.count:
            self.shape = (len(image), *self.series.grid.shape)
            self.dtype = np.dtype(np.complex64 if image.dtype.kind == "c" else np.float32)
        if image.shape != self.shape:
            raise ValueError(f"an image has the shape {image.shape}, not {self.shape}")
        # Small images gather in memory, since each write would make other threads and this one take turns.
        self._gathered += image.astype(self.dtype, order="C", casting="same_kind", copy=False).data
        self.count += 1
        if len(self._gathered) >= _BLOCK_BYTES:
            self._spill()

    def _spill(self) -> None:
        if self._gathered:
            with writing(self.path):
                self._spool.seek(0, os.SEEK_END)
                self._spool.write(self._gathered)
            self._gathered.clear()

    def blocks(self) -> Iterator[Array]:
        """Yield the images written so far, about a megabyte at a time, as (images, tracers, z, y, x)."""
        count = max(1, _BLOCK_BYTES // (math.prod(self.shape) * self.dtype.itemsize))
        for first in range(0, self.count, count):
            yield self._read(first, count)

    def images(self) -> Iterator[Array]:
        """Yield the images written so far, each as (tracers, z, y, x)."""
        for block in self.blocks():
            yield from block

    def image(self, index: int) -> Array:
        """Read back one image as (tracers, z, y, x)."""
        return self._read(index, 1).reshape(self.shape)

    def _read(self, first: int, count: int) -> Array:
        self._spill()
        size = math.prod(self.shape) * self.dtype.itemsize
        self._spool.seek(first * size)
        return np.frombuffer(self._spool.read(count * size), self.dtype).reshape(-1, *self.shape)

    def place_for(self, path: Path) -> Path:
        """Return a temporary path, which is renamed to `path` once all files are written."""
        check_output(path, self._inputs)
        return self._unfinished.setdefault(path, unfinished_name(path))

    @abstractmethod
    def finish(self) -> None:
        """Write `images()` to `place_for(path)`."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        try:
            if failure is None:
                if not self.count:
                    raise InputError(
                        f"There is no image to write to {self.path}. Use a scan with foreground frames."
                    )
                with writing(self.path):
                    self.finish()
                    for path, unfinished in self._unfinished.items():
                        self.paths.append(unfinished.replace(path))
        finally:
            with contextlib.suppress(OSError):
                self._spool.close()
            for unfinished in self._unfinished.values():
                with contextlib.suppress(OSError):
                    unfinished.unlink()
