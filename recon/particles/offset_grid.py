"""Collect a spectrometer's spectra over a grid of offset fields, and write them as a hybrid calibration."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.files.inputs import check_memory
from recon.files.mdf.matrix_writing import MatrixLayout, matrix_output, own_chain
from recon.particles.harmonics import raw_spectrum
from recon.scanner import Scanner
from recon.scanner.spectrometer_frames import repeats_in_frame, spectrometer_of

_MOST_OFFSETS = 200_000


@dataclass(frozen=True)
class FieldRange:
    """Evenly spaced fields in tesla, with both ends included."""

    start_t: float = 0.0
    stop_t: float = 0.0
    count: int = 1

    def __post_init__(self) -> None:
        is_ordered = self.start_t < self.stop_t if self.count > 1 else self.start_t == self.stop_t
        if not (1 <= self.count <= _MOST_OFFSETS and is_ordered and -1 < self.start_t <= self.stop_t < 1):
            raise InputError(
                f"{self.count} fields from {self.start_t:g} to {self.stop_t:g} T are no range. Go upwards "
                "in two or more steps, and stay below 1 tesla."
            )

    @classmethod
    def parse(cls, text: str, unit_t: float = 1.0) -> "FieldRange":
        """Read "START:STOP:COUNT", or a single field."""
        try:
            start, stop, count = text.split(":") if ":" in text else (text, text, "1")
            numbers = float(start) * unit_t, float(stop) * unit_t, int(count)
        except ValueError:
            raise InputError(f"{text!r} is no range. Write START:STOP:COUNT, or one number.") from None
        return cls(*numbers)

    @property
    def values_t(self) -> Array:
        """(count,) fields."""
        return np.linspace(self.start_t, self.stop_t, self.count).round(12) + 0.0


class OffsetGrid:
    """The sums of the frames at each offset, with the holder empty and with the sample in it."""

    def __init__(self, scanner: Scanner, ranges: Sequence[FieldRange]) -> None:
        fields = spectrometer_of(scanner)
        if fields.swing_t or fields.offsets_t or any(fields.offset_t):
            raise InputError(
                "An offset grid brings its own offsets. Remove offset_t, offsets_t and swing_t from "
                "[scanner.trajectory]."
            )
        self._scanner, self._repeats = scanner, repeats_in_frame(scanner)
        self._ranges = x, y, z = (*ranges, FieldRange(), FieldRange())[:3]
        if not 1 < (count := math.prod(one.count for one in self._ranges)) <= _MOST_OFFSETS:
            raise InputError(f"The grid has {count:,} offsets. Give it from 2 to {_MOST_OFFSETS:,}.")
        planes = np.meshgrid(z.values_t, y.values_t, x.values_t, indexing="ij")
        self.offsets_t = np.stack(planes[::-1], axis=-1).reshape(-1, 3)
        """(offsets, 3), with x fastest."""
        shape = 2, count, scanner.receiver.channels, scanner.samples // self._repeats // 2 + 1
        check_memory(Path("The offset grid"), shape, 48, "Use fewer offsets.")
        self._sums, self._counts = np.zeros(shape, complex), np.zeros(shape[:2], int)
        self._empty_power = np.zeros(shape[2:])

    def add(self, scanner: Scanner, index: int, frame: Frame, is_empty: bool) -> None:
        """Add a frame, folded to one repeat of the drives. `scanner` has the digitizer's gains."""
        folded = raw_spectrum(scanner, frame.samples, frame.delay_s)[:, :: self._repeats] / self._repeats
        self._sums[int(is_empty), index] += folded
        self._counts[int(is_empty), index] += 1
        if is_empty:
            self._empty_power += np.abs(folded) ** 2

    def write(self, path: Path, inputs: Iterable[Path], **header: Any) -> None:
        """Write each offset less its empty holder, and then the empty holders. See `write_header`."""
        sample, empty = self._sums / self._counts[..., None, None]
        scanner = self._scanner.replace(
            samples=self._scanner.samples // self._repeats, periods=1, frame_interval_s=None
        )
        # As the Hamburg suite writes it: the field of view is the range of the offsets, in tesla.
        x, y, z = self._ranges
        grid = Grid(
            (x.count, y.count, z.count),
            tuple(np.ptp(self.offsets_t, axis=0).tolist()),
            tuple(self.offsets_t.mean(axis=0).round(12).tolist()),
        )
        bins, count = np.arange(sample.shape[-1]), len(sample)
        layout = MatrixLayout(
            scanner, grid, bins, np.arange(count), "hybrid", count, np.roll(np.arange(2 * count), count),
            self.offsets_t, own_chain(scanner, bins), scanner.receiver.chain_corrected, header=header,
        )  # fmt: skip
        with matrix_output(path, layout, inputs) as writer:
            writer.write_frames(0, np.concatenate([sample - empty, empty]).reshape(2 * count, -1).T)
            frames = self._counts[1]
            if freedom := int((frames - 1).sum()):
                scatter = self._empty_power - np.tensordot(frames, np.abs(empty) ** 2, 1)
                noise = np.sqrt(np.maximum(scatter, 0) / freedom / frames.mean())
                signal = np.sqrt(np.mean(np.abs(sample - empty) ** 2, axis=0))
                writer.write_snr(np.divide(signal, noise, out=np.zeros_like(noise), where=noise > 0))
