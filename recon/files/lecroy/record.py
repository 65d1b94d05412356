"""Parse one channel's waveform record, as an oscilloscope sends or saves it."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np

from recon.core.arrays import Array
from recon.files.lecroy.descriptor import DESCRIPTOR, TEMPLATE

_PREFIX_BYTES = 64
_NOT_SWEEPS = {2: "histogram", 3: "graph", 4: "filter", 5: "complex", 6: "extrema", 9: "peak detect"}


class RecordError(ValueError):
    """A record is invalid. The message is a predicate, to follow a subject such as "the file"."""


@dataclass(frozen=True, eq=False)
class Record:
    """One channel's waveform, in one or more triggered segments."""

    instrument: str
    counts: Array
    """(segments, points): a view of the bytes, 8 or 16 bits in their own order."""
    volts_per_count: float
    offset_volts: float
    """Added to the scaled counts."""
    limits: tuple[float, float]
    """The counts at the bottom and the top of the screen."""
    sample_rate_hz: float
    first_sample_s: Array
    """(segments,) from each segment's trigger to its first sample."""
    screen_edge_s: float
    """The nominal time from the trigger to the first sample."""
    timestamp_s: float
    """Unix time of the first trigger; 0 if the oscilloscope's clock gave no date."""
    trigger_s: Array
    """(segments,) from the first trigger to each."""

    @property
    def segments(self) -> int:
        """The number of triggered segments."""
        return len(self.counts)

    @property
    def points(self) -> int:
        """The number of samples in a segment."""
        return int(self.counts.shape[1])

    def has_rate(self, sample_rate_hz: float) -> bool:
        """Return whether the record has this sample rate, to one part in a million."""
        return math.isclose(self.sample_rate_hz, sample_rate_hz, rel_tol=1e-6)

    def cut(self, segment: int, samples: int, start_s: float = 0.0) -> tuple[Array, float] | None:
        """Return `samples` counts from `start_s` after the trigger, and the first sample's delay in seconds.

        None if the segment does not cover that time.
        """
        place = (start_s - float(self.first_sample_s[segment])) * self.sample_rate_hz
        first = min(max(round(place), 0), self.points - samples)
        if first < 0 or abs(first - place) > 2:
            return None
        return self.counts[segment, first : first + samples], (first - place) / self.sample_rate_hz

    def is_clipped(self, counts: Array) -> bool:
        """Return whether any count reaches the top or the bottom of the screen."""
        return bool(counts.min() <= self.limits[0] or counts.max() >= self.limits[1])


def parse_record(content: memoryview) -> Record:
    """Read the answer to `WF? ALL` in any header mode, or the bytes of a saved file."""
    body = _block(content)
    order: Literal["<", ">"] = "<" if body[34] else ">"
    fields = np.frombuffer(body, DESCRIPTOR.newbyteorder(order), 1)[0].item()
    header: dict[str, Any] = dict(zip(DESCRIPTOR.names or (), fields, strict=True))
    _check(header)
    segments, points = max(header["segments"], 1), header["points"]
    triggers_at = header["descriptor_bytes"] + header["text_bytes"]
    samples_at = triggers_at + header["trigger_bytes"] + header["interleave_bytes"]
    if len(body) < samples_at + header["sample_bytes"]:
        raise RecordError(
            f"is cut short: it announces {segments} x {points // segments} points, and holds "
            f"{max(len(body) - samples_at, 0)} of their {header['sample_bytes']} bytes"
        )
    counts = np.frombuffer(body, f"{order}i{1 + header['is_16_bit']}", points, samples_at)
    counts = counts.reshape(segments, -1)
    times = np.array([[0.0, header["first_sample_s"]]])
    if segments > 1:
        times = np.frombuffer(body, f"{order}f8", 2 * segments, triggers_at).reshape(-1, 2).astype(float)
    if not (np.abs(times) < 1e9).all():
        raise RecordError("is damaged: its trigger times are not times")
    first, end = header["first_valid"], header["last_valid"] + 1
    if segments > 1:
        counts = counts[: max(end, 0) // counts.shape[1]]  # A sequence that was stopped early.
    else:
        counts = counts[:, first : max(end, 0)]
        times[0, 1] += first * header["interval_s"]
    if not counts.size:
        raise RecordError("holds no valid samples")
    return Record(
        instrument=_text(header["instrument"]),
        counts=counts,
        volts_per_count=header["gain"],
        offset_volts=-header["offset"],
        limits=_limits(header, counts),
        # The interval is a 32-bit float: the rate that was set is the shortest number that gives it.
        sample_rate_hz=_round_rate(header["interval_s"]),
        first_sample_s=times[: len(counts), 1],
        screen_edge_s=header["screen_edge_s"],
        timestamp_s=_timestamp(header),
        trigger_s=times[: len(counts), 0],
    )


def _block(content: memoryview) -> memoryview:
    prefix = bytes(content[:_PREFIX_BYTES])
    start = prefix.find(b"WAVEDESC")
    if start < 0:
        raise RecordError("holds no waveform" if b"#0" in prefix[:24] else "has no WAVEDESC descriptor")
    body = content[start:]
    if len(body) >= 32 and (template := _text(bytes(body[16:32]))) != TEMPLATE:
        raise RecordError(f"has the descriptor template {template!r}, and only {TEMPLATE} is known")
    if len(body) < DESCRIPTOR.itemsize:
        raise RecordError("is cut short inside its descriptor")
    return body


def announced_bytes(content: memoryview) -> int | None:
    """Return the total length of a reply or file from its `#9` prefix, or None if it has none."""
    match = re.search(rb"#9(\d{9})", bytes(content[:_PREFIX_BYTES]))
    return match.end() + int(match[1]) if match else None


def _check(header: dict[str, Any]) -> None:
    if kind := _NOT_SWEEPS.get(header["record_type"]):
        raise RecordError(f"is a {kind} record, not a sweep in time")
    if (unit := _text(header["horizontal_unit"])).upper() not in ("S", ""):
        raise RecordError(f"runs over {unit!r}, not over time")
    if header["sparsing"] > 1 or header["first_point"]:
        raise RecordError("holds only some of the points (WAVEFORM_SETUP), so their times are not known")
    segments, points = max(header["segments"], 1), header["points"]
    sound = {
        "sample type": header["is_16_bit"] in (0, 1) and header["is_little_endian"] in (0, 1),
        "block lengths": header["descriptor_bytes"] >= DESCRIPTOR.itemsize
        and min(header["text_bytes"], header["trigger_bytes"], header["interleave_bytes"]) >= 0,
        "point count": points > 0
        and points % segments == 0
        and header["sample_bytes"] == points * (1 + header["is_16_bit"])
        and header["first_valid"] >= 0,
        "trigger times": segments == 1 or header["trigger_bytes"] >= 16 * segments,
        "vertical scale": math.isfinite(header["gain"] + header["offset"]) and header["gain"] != 0,
        "time scale": 0 < header["interval_s"] < math.inf and abs(header["screen_edge_s"]) < 1e9,
    }
    if wrong := [name for name, is_sound in sound.items() if not is_sound]:
        raise RecordError(f"is damaged: its descriptor gives impossible values for the {wrong[0]}")


def _limits(header: dict[str, Any], counts: Array) -> tuple[float, float]:
    widest = np.iinfo(counts.dtype)
    bottom, top = header["bottom_count"], header["top_count"]
    if not header["is_16_bit"] and top > 2 * widest.max:  # Limits that still count in 16 bits.
        bottom, top = bottom // 256, top // 256
    return (max(bottom, widest.min), min(top, widest.max)) if bottom < top else (widest.min, widest.max)


def _round_rate(interval_s: float) -> float:
    rates = (float(f"{1 / interval_s:.{digits}g}") for digits in range(1, 9))
    return next((rate for rate in rates if abs(rate * interval_s - 1) < 1e-7), 1 / interval_s)


def _timestamp(header: dict[str, Any]) -> float:
    try:
        minute = datetime(*(header[name] for name in ("year", "month", "day", "hour", "minute")))
        return minute.timestamp() + float(header["second"]) if 0 <= header["second"] < 62 else 0.0
    except (ValueError, OverflowError, OSError):
        return 0.0


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()
