"""Saved .trc files: one channel each, with a frame in each segment."""

import dataclasses
import re
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.files.inputs import check_memory, first_bytes, reading
from recon.files.layout import ArrayLayout
from recon.files.lecroy.record import Record, RecordError, parse_record
from recon.files.scan import Scan
from recon.scanner import Receiver, Scanner
from recon.scanner.trajectory import UnknownTrajectory

FORMAT = "LeCroy trace"


def read_trace(path: Path) -> Record:
    """Read a .trc file."""
    first_bytes(path)
    with reading(path):
        check_memory(path, [path.stat().st_size], 1, "Save fewer segments in a file.")
        try:
            return parse_record(memoryview(path.read_bytes()))
        except RecordError as error:
            raise InputError(
                f"{path} {error}. Save the channel again, in the oscilloscope's binary format."
            ) from error


def describe_trace(path: Path) -> dict[str, Any]:
    """Summarise a .trc file for `fieldfree info`."""
    record = read_trace(Path(path))
    counts = record.counts
    volts = [
        float(count) * record.volts_per_count + record.offset_volts for count in (counts.min(), counts.max())
    ]
    return {
        "format": FORMAT,
        "instrument": record.instrument,
        "time": datetime.fromtimestamp(record.timestamp_s).isoformat() if record.timestamp_s > 0 else None,
        "segments": record.segments,
        "samples": record.points,
        "sample_rate_hz": record.sample_rate_hz,
        "bits": 8 * counts.itemsize,
        "first_sample_s": float(record.first_sample_s[0]),
        "min_volts": min(volts),
        "max_volts": max(volts),
        "clipped": record.is_clipped(counts),
    }


class TraceScan(Scan):
    """A scan from one .trc file for each channel.

    Frames hold the counts as saved. The vertical offset is left out, since no pass band includes DC.
    """

    format = FORMAT

    def __init__(self, path: Path, records: list[Record], scanner: Scanner) -> None:
        first = records[0]
        if not first.has_rate(scanner.sample_rate_hz) or first.points < scanner.samples:
            raise InputError(
                f"{path} has {first.points:,} samples at {first.sample_rate_hz:g} Hz, but the configuration "
                f"wants {scanner.samples:,} at {scanner.sample_rate_hz:g} Hz. Give the scanner's "
                "--config, or set scanner.samples and scanner.sample_rate_hz."
            )
        self._records = records
        self._start_s = _frame_start_s(first, scanner.samples)
        receiver = scanner.receiver.replace(volts_per_count=[record.volts_per_count for record in records])
        scanner = scanner.replace(receiver=receiver, trigger_s=scanner.trigger_s + self._start_s)
        super().__init__(path, scanner, first.segments)
        self.timestamps_s = first.timestamp_s + first.trigger_s
        self.delays_s = np.array([self._cut(first, index)[1] for index in range(first.segments)])
        if scanner.trajectory.steps > 1:
            self.frame_numbers = np.round(first.trigger_s / scanner.interval_s).astype(int)

    def _cut(self, record: Record, index: int) -> tuple[Array, float]:
        cut = record.cut(index, self.scanner.samples, self._start_s)
        if cut is None:
            raise InputError(
                f"Segment {index} of {self.path} does not cover the same time as the others. Save it again."
            )
        return cut

    def read_samples(self, index: int) -> Array:
        """Read one segment as (channels, samples) in counts."""
        return np.array([self._cut(record, index)[0] for record in self._records], np.int16)

    def frame(self, index: int) -> Frame:
        """Read one segment as a frame, and mark it if any channel is clipped."""
        frame = super().frame(index)
        clipped = any(
            record.is_clipped(row) for record, row in zip(self._records, frame.samples, strict=True)
        )
        return dataclasses.replace(frame, clipped=clipped)


def _frame_start_s(record: Record, samples: int) -> float:
    """Choose when a frame starts: at the trigger if the record covers that, else at the screen's edge."""
    for start_s in (0.0, record.screen_edge_s):
        if record.cut(0, samples, start_s):
            return start_s
    return float(record.first_sample_s[0])


def _other_channels(path: Path, first: Record, count: int) -> list[Record]:
    """Read the other channels' files, which are saved as C1name.trc, C2name.trc and so on."""
    match = re.fullmatch(r"([Cc])([1-8])(.*)", path.name)
    names = [f"{match[1]}{number}{match[3]}" for number in range(int(match[2]) + 1, 9)] if match else []
    others = [other for name in names if (other := path.with_name(name)).is_file()][:count]
    if len(others) < count:
        raise InputError(
            f"{path} holds one channel, and the scanner has {count + 1}. Keep the files of all channels "
            "together as C1name.trc, C2name.trc..., and name the first."
        )
    records = [read_trace(other) for other in others]
    for other, record in zip(others, records, strict=True):
        same_shape = record.counts.shape == first.counts.shape and record.has_rate(first.sample_rate_hz)
        if not same_shape or abs(record.timestamp_s - first.timestamp_s) > 1e-5:
            raise InputError(f"{other} is not from the same capture as {path.name}. Save both again.")
    return records


def open_trace_scan(path: Path, layout: ArrayLayout | None = None, scanner: Scanner | None = None) -> Scan:
    """Open a .trc file and those of its other channels. Without `scanner`, the trajectory is unknown."""
    path = Path(path)
    first = read_trace(path)
    with reading(path):
        scanner = scanner or Scanner(
            name=first.instrument,
            sample_rate_hz=first.sample_rate_hz,
            samples=first.points,
            trajectory=UnknownTrajectory(),
            receiver=Receiver(),
        )
    scan = TraceScan(path, [first, *_other_channels(path, first, scanner.receiver.channels - 1)], scanner)
    for index in layout.background_frames if layout else ():
        if not -scan.frame_count <= index < scan.frame_count:
            raise InputError(f"{path} has {scan.frame_count} segments. Correct files.background_frames.")
        scan.is_background[index] = True
    return scan
