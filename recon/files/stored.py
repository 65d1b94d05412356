"""Scans whose frames lie in one array, in any order of axes, as samples or as spectra."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.hdf5 import as_numbers, is_numeric
from recon.files.inputs import BLOCK_BYTES, reading
from recon.files.scan import Scan
from recon.scanner import Scanner

ALL = slice(None)
# Reading through a gap of this many values is cheaper than starting another read.
_GAP_VALUES = 2**13
# A block's values may be complex128.
BLOCK_VALUES = BLOCK_BYTES // 16
_AHEAD_VALUES = 2**19


class Blocks(Protocol):
    """A lazily read array of (frames, periods, channels, samples or bins)."""

    shape: tuple[int, ...]
    frames_are_fast: bool
    """Whether one row of all frames is cheaper to read than one frame."""

    def read(self, frames: slice, periods: slice, channels: slice, last: slice) -> Array:
        """Read a block of (frames, periods, channels, samples or bins)."""
        ...


class StoredArray:
    """`Blocks` from anything that can be sliced. `axes` names its axes as they are stored: n frames,
    j periods, c channels, k samples or bins, z real and imaginary part, - a spare one of length 1.
    Those left out have length 1."""

    def __init__(self, path: Path, source: Any, axes: str) -> None:
        if len(source.shape) != len(axes) or 0 in source.shape[1 if axes[:1] == "n" else 0 :]:
            raise InputError(f"{path} has data of the impossible shape {source.shape}. Export it again.")
        lengths = dict(zip(axes, source.shape, strict=True))
        if not is_numeric(source.dtype) or lengths.get("z", 2) != 2:
            raise InputError(f"{path} has data that are not real or complex numbers. Export it again.")
        self._source, self._axes = source, axes
        self.shape: tuple[int, ...] = tuple(int(lengths.get(axis, 1)) for axis in "njck")
        on_disk = axes[::-1] if getattr(source, "order", "C") == "F" else axes
        self.frames_are_fast = on_disk.find("n") > on_disk.find("k")
        self.is_complex = "z" in axes or source.dtype.kind in "cV"
        self.is_integer = (source.dtype[0] if source.dtype.names else source.dtype).kind in "iu"

    def read(self, frames: slice, periods: slice, channels: slice, last: slice) -> Array:
        """Read a block of (frames, periods, channels, samples or bins)."""
        wanted = {"n": frames, "j": periods, "c": channels, "k": last}
        block = as_numbers(np.asarray(self._source[tuple(wanted.get(axis, ALL) for axis in self._axes)]))
        block = block.squeeze(tuple(place for place, axis in enumerate(self._axes) if axis == "-"))
        axes = self._axes.replace("-", "") + "".join(axis for axis in "njckz" if axis not in self._axes)
        block = block.reshape(block.shape + (1,) * (5 - block.ndim))
        block = block.transpose([axes.index(axis) for axis in "njckz"])
        return block[..., 0] + 1j * block[..., 1] if "z" in self._axes else block[..., 0]


def runs(indices: Array, gap: int, length: int) -> Iterator[tuple[slice, Array]]:
    """Group indices into slices of at most `length`. Yield each slice and its members' places in `indices`.

    A slice reaches over at most `gap` unwanted indices at a time.
    """
    order = np.argsort(indices, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(indices[order]) > gap + 1) + 1):
        pieces = (indices[members] - indices[members[0]]) // max(length, 1)
        for piece in np.split(members, np.flatnonzero(np.diff(pieces)) + 1):
            yield _span(indices[piece]), piece


def _span(indices: Array) -> slice:
    return slice(int(indices.min()), int(indices.max()) + 1)


class StoredScan(Scan):
    """A scan whose samples or spectra are read from `Blocks`."""

    def __init__(
        self,
        path: Path,
        scanner: Scanner,
        blocks: Blocks,
        stored_bins: Array | None = None,
        offsets_v: Array | None = None,
    ) -> None:
        """Wrap `blocks` as a scan.

        `stored_bins` has the bin of each stored value, and is None for samples. `offsets_v` is added to each
        channel after the gain.
        """
        super().__init__(path, scanner, blocks.shape[0])
        self._blocks, self.stored_bins = blocks, stored_bins
        self._offsets = (
            None if offsets_v is None or not offsets_v.any() else offsets_v / scanner.receiver.gains
        )
        self._recent: tuple[int, Array] = 0, np.empty(0)
        self._ahead: dict[int, Array] = {}
        self._in_a_row = range(0)
        if stored_bins is not None:
            self.is_spectra = True
            self.bins = np.unique(stored_bins)
            highest = scanner.period_samples // 2
            if len(self.bins) != blocks.shape[3] or self.bins[0] < 0 or self.bins[-1] > highest:
                raise InputError(
                    f"{path} holds {blocks.shape[3]} frequencies, but names {len(self.bins)} different bins "
                    f"from {self.bins[0]} to {self.bins[-1]}, where {scanner.period_samples} samples give "
                    f"0 to {highest}. Correct the list of frequencies or the number of samples."
                )

    def _read(self, frames: slice, periods: slice = ALL, channels: slice = ALL, last: slice = ALL) -> Array:
        with reading(self.path):
            return self._blocks.read(frames, periods, channels, last)

    def _stored_frame(self, index: int) -> Array:
        if not self._blocks.frames_are_fast:
            return self._frame_reading_ahead(index)
        # Each read passes over the whole file, so cache the neighbouring frames too.
        start, block = self._recent
        if not start <= index < start + len(block):
            count = max(1, BLOCK_VALUES // math.prod(self._blocks.shape[1:]))
            start = index - index % count
            block = self._read(slice(start, min(start + count, self.frame_count)))
            self._recent = start, block
        return np.array(block[index - start])

    def _frame_reading_ahead(self, index: int) -> Array:
        """Read a frame. Small ones that are asked for in order are read many at a time, and served once."""
        row = self._in_a_row
        self._in_a_row = row = range(row.start if index == row.stop else index, index + 1)
        if (values := self._ahead.pop(index, None)) is not None:
            return values
        count = min(
            len(row) // 2, _AHEAD_VALUES // math.prod(self._blocks.shape[1:]), self.frame_count - index
        )
        if count > 1:
            # Damage further on must not cost this frame.
            with contextlib.suppress(InputError):
                block = self._read(slice(index, index + count))
                self._ahead = dict(enumerate(block[1:], index + 1))
                return np.asarray(block[0])
        return np.asarray(self._read(slice(index, index + 1))[0])

    def read_samples(self, index: int) -> Array:
        """Read one frame as (channels, samples) in counts, transforming stored spectra back."""
        return self._as_samples(self._stored_frame(index)).swapaxes(0, 1).reshape(self.scanner.frame_shape)

    def read_periods(self, index: int, count: int) -> Iterator[Array]:
        """Read one frame in blocks of (periods, channels, samples), without holding all of it."""
        for start in range(0, self.scanner.periods, count):
            periods = slice(start, min(start + count, self.scanner.periods))
            yield self._as_samples(self._read(slice(index, index + 1), periods)[0])

    def _as_samples(self, values: Array) -> Array:
        if self.stored_bins is not None:
            spectrum = np.zeros((*values.shape[:2], self.scanner.period_samples // 2 + 1), np.complex128)
            spectrum[..., self.stored_bins] = values
            with np.errstate(all="ignore"):
                values = np.fft.irfft(spectrum, self.scanner.period_samples)
        return values if self._offsets is None else values + self._offsets[:, None]

    def read_spectra(
        self, periods: Array, channels: Array, bins: Array, frames: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield blocks of spectra, read in the order that is fastest for the file."""
        places = bins
        if self.stored_bins is not None:
            places = np.argsort(self.stored_bins)[np.searchsorted(self.bins, bins)]
        by_rows = self.is_spectra and self._blocks.frames_are_fast
        for rows, columns, block in (self._by_rows if by_rows else self._by_frames)(
            periods, channels, places, frames
        ):
            if self._offsets is not None:
                at_dc = (bins[rows] == 0) * self._offsets[channels[rows]] * self.scanner.period_samples
                block = block + at_dc[:, None]
            yield rows, columns, block

    def _by_rows(
        self, periods: Array, channels: Array, places: Array, frames: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        signals = periods * self._blocks.shape[2] + channels
        for frame_span, columns in runs(frames, BLOCK_VALUES, BLOCK_VALUES):
            width = frame_span.stop - frame_span.start
            for _, signal in runs(signals, 0, 1):
                which = _span(periods[signal]), _span(channels[signal])
                for span, members in runs(places[signal], _GAP_VALUES // width, BLOCK_VALUES // width):
                    block, rows = self._read(frame_span, *which, span)[:, 0, 0].T, signal[members]
                    yield (
                        rows,
                        columns,
                        block[np.ix_(places[rows] - span.start, frames[columns] - frame_span.start)],
                    )

    def _by_frames(
        self, periods: Array, channels: Array, places: Array, frames: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        last = _span(places) if self.is_spectra else slice(0, self._blocks.shape[3])
        box = _span(periods), _span(channels), last
        size = math.prod(span.stop - span.start for span in box)
        within = periods - box[0].start, channels - box[1].start, places - last.start
        gap = BLOCK_VALUES if self._blocks.frames_are_fast else _GAP_VALUES // size
        for span, columns in runs(frames, gap, BLOCK_VALUES // size):
            block = self._read(span, *box)[frames[columns] - span.start]
            if not self.is_spectra:
                with np.errstate(all="ignore"):
                    block = np.fft.rfft(block.astype(np.float64))
            yield np.arange(len(places)), columns, block[:, *within].T
