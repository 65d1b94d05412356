"""The emulated oscilloscope's captures, and their encoding as waveform records."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from recon.core.arrays import Array
from recon.files.lecroy.descriptor import DESCRIPTOR, TEMPLATE

MODEL = "HDO8038"
COUNTS_PER_DIVISION = 6400
_SCREEN_COUNTS = 4 * COUNTS_PER_DIVISION
_SATURATION_COUNTS = 26000


@dataclass(frozen=True)
class Capture:
    """One acquisition of one or more segments, in the simulator's counts."""

    frames: list[Array]
    """For each segment, (channels, samples)."""
    trigger_points: list[int]
    """For each segment, the point of the record at which its frame starts."""
    times: Array
    """(segments, 2): from the first trigger to each, and from each to its first point."""
    points: int
    sample_rate_hz: float
    screen_edge_s: float
    timestamp_s: float


def digitize(
    capture: Capture, channel: int, volts_per_count: float, division_v: float, offset_v: float
) -> Array:
    """Scale one channel to int16 (segments, points). The frame repeats to fill a longer record."""
    gain = division_v / COUNTS_PER_DIVISION
    counts = np.empty((len(capture.frames), capture.points), np.int16)
    for row, frame, start in zip(counts, capture.frames, capture.trigger_points, strict=True):
        values = frame[channel] * np.float32(volts_per_count / gain) + np.float32(offset_v / gain)
        values = np.rint(values, out=values).clip(-_SATURATION_COUNTS, _SATURATION_COUNTS, out=values)
        for first in range(start % len(values) - len(values), capture.points, len(values)):
            part = row[max(first, 0) : first + len(values)]
            part[:] = values[max(-first, 0) :][: len(part)]
    return counts


def encode(
    capture: Capture, counts: Array, division_v: float, offset_v: float, bits: int, order: Literal["<", ">"]
) -> dict[str, bytes]:
    """Encode a waveform as its DESC, TIME and DAT1 blocks, in the order in which `ALL` joins them."""
    step = 1 if bits == 16 else 256
    samples = (counts if bits == 16 else counts >> 8).astype(f"{order}i{bits // 8}", copy=False)
    times = capture.times.astype(f"{order}f8").tobytes() if len(counts) > 1 else b""
    moment = datetime.fromtimestamp(capture.timestamp_s // 60 * 60)
    fields = {
        "name": b"WAVEDESC",
        "template": TEMPLATE.encode(),
        "is_16_bit": bits == 16,
        "is_little_endian": order == "<",
        "descriptor_bytes": DESCRIPTOR.itemsize,
        "trigger_bytes": len(times),
        "sample_bytes": samples.nbytes,
        "instrument": f"LECROY{MODEL}".encode(),
        "points": counts.size,
        "points_on_screen": counts.size - 2 * len(counts),
        "last_valid": counts.size - 1,
        "sparsing": 1,
        "segments": len(counts),
        "segments_wanted": len(counts),
        "sweeps": 1,
        "gain": step * division_v / COUNTS_PER_DIVISION,
        "offset": offset_v,
        "top_count": (_SCREEN_COUNTS - 1) // step,
        "bottom_count": -_SCREEN_COUNTS // step,
        "bits": 12,
        "interval_s": 1 / capture.sample_rate_hz,
        "first_sample_s": capture.times[0, 1],
        "screen_edge_s": capture.screen_edge_s,
        "vertical_unit": b"V",
        "horizontal_unit": b"S",
        "second": capture.timestamp_s % 60,
        "probe": 1,
    } | {name: getattr(moment, name) for name in ("minute", "hour", "day", "month", "year")}
    descriptor = np.zeros(1, DESCRIPTOR.newbyteorder(order))
    for name, value in fields.items():
        descriptor[name] = value
    return {"DESC": descriptor.tobytes(), "TIME": times, "DAT1": samples.tobytes()}
