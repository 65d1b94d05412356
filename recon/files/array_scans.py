"""Raw frames and system matrices in files that hold nothing but an array."""

import contextlib
import itertools
import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.calibration import CalibrationInfo, checked_grid, frames_by_position, visiting_order
from recon.files.layout import ArrayLayout
from recon.files.mri.array_files import open_k_space_arrays
from recon.files.named_arrays import choose, open_candidates
from recon.files.record_columns import signal_columns
from recon.files.row_arrays import row_axes
from recon.files.scan import Scan
from recon.files.stored import ALL, Blocks, StoredArray, StoredScan
from recon.files.text import printable
from recon.scanner import Scanner

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat")
_LETTERS = {"frames": "n", "periods": "j", "channels": "c", "samples": "k"}
_log = logging.getLogger(__name__)


def open_array_scan(path: Path, layout: ArrayLayout | None, scanner: Scanner | None) -> Scan:
    """Open a bare array as a scan. `scanner` is required, since the file describes none."""
    layout = layout or ArrayLayout()
    if scanner and scanner.trajectory.encoding == "k-space":
        # Complex numbers in an MRI array are k-space samples, not spectra.
        return open_k_space_arrays(path, layout, scanner)
    with contextlib.ExitStack() as stack:
        candidates = stack.enter_context(open_candidates(path))
        source = choose(path, candidates, layout.array, "recon.files.array")
        if scanner is None:
            raise InputError(
                f"{path} is a bare array and does not describe its scanner. "
                "Give a configuration with a [scanner] table (--config), or, to solve its rows as they are, "
                "a bare --system-matrix."
            )
        if path.suffix.lower() in TEXT_ENDINGS and layout.domain != "rows" and "" in candidates:
            source, are_channels = signal_columns(path, source, candidates[""].headings, scanner)
            if are_channels and not layout.axes:
                layout = layout.replace(axes=("samples", "channels"))
        scan = ArrayScan(path, source, layout, scanner)
        scan.resources = stack.pop_all()
        return scan


def describe_arrays(path: Path) -> dict[str, Any]:
    """List the names and shapes of a file's arrays for `fieldfree info`."""
    with open_candidates(path) as candidates:
        if not candidates:
            raise InputError(f"{path} holds no array of numbers. Save the data as a plain array.")
        shapes = {name or path.name: list(candidate.shape) for name, candidate in candidates.items()}
    return {"format": f"{path.suffix[1:].upper()} array", "content": "arrays", "arrays": shapes}


class ArrayScan(StoredScan):
    """A scan read from a bare array, interpreted with an `ArrayLayout` and a `Scanner`."""

    resources: contextlib.ExitStack

    def __init__(self, path: Path, source: Any, layout: ArrayLayout, scanner: Scanner) -> None:
        self.holds_rows = layout.domain == "rows"
        if self.holds_rows:
            axes, rows = row_axes(path, source.shape, layout, scanner)
            super().__init__(path, scanner, StoredArray(path, source, axes), rows)
        else:
            super().__init__(path, scanner, *_sampled_blocks(path, source, layout, scanner))
        self.format = f"{path.suffix[1:].upper()} array"
        for index in layout.background_frames:
            if not -self.frame_count <= index < self.frame_count:
                raise InputError(
                    f"{path} has {self.frame_count} frames, so no background frame {index}. "
                    "Correct recon.files.background_frames, which counts from 0."
                )
            self.is_background[index] = True
        if layout.grid_size and (~self.is_background).sum() == math.prod(layout.grid_size):
            grid = checked_grid(
                path, *map(np.array, (layout.grid_size, layout.grid_extent_m, layout.grid_center_m))
            )
            visits = visiting_order(grid, layout.grid_order, layout.grid_meanders)
            frames = frames_by_position(path, self.is_background, grid.voxels)[visits]
            self.calibration = CalibrationInfo(grid, np.arange(grid.voxels), frames)

    def close(self) -> None:
        """Close the file."""
        self.resources.close()


def _sampled_blocks(
    path: Path, source: Any, layout: ArrayLayout, scanner: Scanner
) -> tuple[Blocks, Array | None]:
    """Arrange samples or spectra as the scanner's frames. Also return the spectra's bins."""
    is_complex = source.dtype.kind in "cV"
    is_spectra = layout.domain == "frequency" or (layout.domain == "auto" and is_complex)
    if is_complex and not is_spectra:
        raise InputError(
            f"{path} holds complex numbers, which are no samples. Set recon.files.domain to frequency."
        )
    bins = np.array(layout.bins or range(scanner.period_samples // 2 + 1)) if is_spectra else None
    frame = {"j": scanner.periods, "c": scanner.receiver.channels, "k": scanner.period_samples}
    if bins is not None:
        frame["k"] = len(bins)
    is_paired = is_spectra and not is_complex and source.shape[-1:] == (2,)
    axes = _find_axes(path, source.shape[: -1 if is_paired else None], layout, frame, is_spectra)
    stored = StoredArray(path, source, axes + "z" * is_paired)
    blocks: Blocks = stored
    if math.prod(stored.shape[1:]) > math.prod(frame.values()):
        blocks = _Cut(blocks, scanner.samples)
    if blocks.shape[1:] != tuple(frame.values()):
        blocks = _Joined(blocks, tuple(frame.values()))
    if is_spectra and not layout.bins and _has_complex_ends(blocks, scanner):
        _log.warning(
            "%s has an imaginary part in its first and last bin, unlike the spectrum of %d real samples. "
            "DC is left out, and that part of the last bin too. If the sampling is not known, leave out "
            "[scanner], so that all rows count.",
            printable(str(path)), scanner.period_samples,
        )  # fmt: skip
    return blocks, bins


def _has_complex_ends(blocks: Blocks, scanner: Scanner) -> bool:
    if not blocks.shape[0]:
        return False
    ends = [0] if scanner.period_samples % 2 else [0, blocks.shape[3] - 1]
    values = [blocks.read(slice(0, 1), ALL, ALL, slice(end, end + 1)) for end in ends]
    return all((np.abs(value.imag) > 1e-3 * np.abs(value)).any() for value in values)


def _find_axes(
    path: Path, shape: tuple[int, ...], layout: ArrayLayout, frame: dict[str, int], is_spectra: bool
) -> str:
    """Work out the axis letters of `StoredArray` for a shape.

    Axes of length 1 may be missing or extra, as in MATLAB.
    """

    def fits(axes: str) -> bool:
        lengths = dict(zip(axes, shape, strict=True))
        named = all(lengths.get(axis, frame[axis]) == frame[axis] for axis in "jc")
        return named and lengths.get("k", 1) == math.prod(
            frame[a] for a in "jck" if a == "k" or a not in axes
        )

    def is_unbroken_record(axes: str) -> bool:
        lengths = {"c": 1, "k": 1} | dict(zip(axes, shape, strict=True))
        is_plain = not is_spectra and set(axes) <= set("ck-") and lengths["c"] == frame["c"]
        return is_plain and lengths["k"] % (frame["j"] * frame["k"]) == 0

    long_axes = [place for place, length in enumerate(shape) if length != 1]

    def spread(letters: tuple[str, ...]) -> str:
        placed = dict(zip(long_axes, letters, strict=True))
        return "".join(placed.get(place, "-") for place in range(len(shape)))

    if layout.axes:
        given = "".join(_LETTERS[axis] for axis in layout.axes)
        options = [given]
        if len(given) != len(shape):
            options = [spread(letters) for letters in itertools.combinations(given, len(long_axes))]
    else:
        options = [spread(letters) for letters in itertools.permutations("njck", len(long_axes))]
    fitting = [axes for axes in options if fits(axes) or is_unbroken_record(axes)]
    if len(fitting) == 1:
        return fitting[0]
    names = {letter: name for name, letter in _LETTERS.items()}
    if fitting:
        listed = " or ".join(str([names[axis] for axis in axes if axis in names]) for axes in fitting[:4])
        raise InputError(
            f"The shape {shape} of {path} can be read in several ways. Set recon.files.axes to {listed}."
        )
    raise InputError(
        f"The shape {shape} of {path} does not fit the scanner's frames of {frame['j']} period(s), "
        f"{frame['c']} channel(s) and {frame['k']} samples or bins"
        f"{f' with the axes {list(layout.axes)}' if layout.axes else ''}. "
        "Correct scanner.samples, scanner.receiver.channels, recon.files.axes or recon.files.bins."
    )


class _Cut:
    """`Blocks` that split one continuous record into frames."""

    frames_are_fast = False

    def __init__(self, stored: Blocks, length: int) -> None:
        self._stored = stored
        self.shape: tuple[int, ...] = (stored.shape[3] // length, 1, stored.shape[2], length)

    def read(self, frames: slice, periods: slice, channels: slice, last: slice) -> Array:
        wanted, length = range(self.shape[0])[frames], self.shape[3]
        record = self._stored.read(ALL, ALL, channels, slice(wanted.start * length, wanted.stop * length))
        return record.reshape(1, -1, len(wanted), length).transpose(2, 0, 1, 3)[..., last]


class _Joined:
    """`Blocks` from an array whose last axis holds several periods or channels, one after the other."""

    def __init__(self, stored: Blocks, frame_shape: tuple[int, ...]) -> None:
        self._stored, self.frames_are_fast = stored, stored.frames_are_fast
        self.shape: tuple[int, ...] = (stored.shape[0], *frame_shape)

    def read(self, frames: slice, periods: slice, channels: slice, last: slice) -> Array:
        wanted = range(self.shape[1])[periods], range(self.shape[2])[channels]
        signals = [
            self._signal(frames, *which, range(self.shape[3])[last]) for which in itertools.product(*wanted)
        ]
        return np.stack(signals, axis=1).reshape(len(signals[0]), *map(len, wanted), -1)

    def _signal(self, frames: slice, period: int, channel: int, last: range) -> Array:
        # Within the joined axis, channels change slowest, as in a frame of (channels, samples).
        _, periods, _, length = self.shape
        has_periods, has_channels = (self._stored.shape[axis] > 1 for axis in (1, 2))
        before = (0 if has_channels else channel) * (1 if has_periods else periods) + (
            0 if has_periods else period
        )
        block = self._stored.read(
            frames,
            slice(period, period + 1) if has_periods else ALL,
            slice(channel, channel + 1) if has_channels else ALL,
            slice(before * length + last.start, before * length + last.stop),
        )
        return block[:, 0, 0]
