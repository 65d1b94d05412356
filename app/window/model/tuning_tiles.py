"""Turn the tuning meter's readings into the texts of the large read-outs."""

import math
from dataclasses import dataclass
from typing import Literal

from app.loop.instruments import MeterState
from app.window.model.quantities import format_quantity
from app.window.model.signal_words import is_in_volts
from recon.spectrum.tuning_meter import TuningReadings

_UNKNOWN = "—"
_LITTLE_HEADROOM_DB = 3.0
_NOTICEABLE_DB = 0.5
# The phase of a line this close to the noise says nothing about the clocks.
_LEAST_OVER_NOISE = 10


@dataclass(frozen=True)
class Tile:
    title: str
    value: str = _UNKNOWN
    detail: str = ""
    verdict: Literal["plain", "good", "doubtful", "bad"] = "plain"


def tiles(state: MeterState | None, channel: int) -> list[list[Tile]]:
    """Return two rows for one channel: each drive's feedthrough, and then headroom, noise and jitter."""
    if state is None or (readings := state.readings) is None or channel >= len(readings.headroom_db):
        return [[Tile("Feedthrough")], [Tile("ADC headroom"), Tile("Noise density"), Tile("Phase jitter")]]
    unit = "V" if is_in_volts(state.snapshot) else ""
    drives = [_feedthrough(readings, channel, drive, unit) for drive in range(len(readings.frequencies_hz))]
    noise = float(readings.noise_v_per_root_hz[channel])
    return [
        drives or [Tile("Feedthrough", detail="No drive is configured, and no line stands out of the noise")],
        [
            _headroom(readings, channel, state.full_scale),
            Tile("Noise density", _figure(noise, unit), "per √Hz, in the pass band"),
            _jitter(readings, channel, noise / math.sqrt(state.snapshot.settings.scanner.duration_s)),
        ],
    ]


def _figure(value: float, unit: str) -> str:
    return format_quantity(value, unit, 3)


def _feedthrough(readings: TuningReadings, channel: int, drive: int, unit: str) -> Tile:
    name = "Strongest line" if readings.is_detected else "Feedthrough"
    title = f"{name} at {format_quantity(readings.frequencies_hz[drive], 'Hz', 6)}"
    level = _figure(float(readings.feedthrough_v[channel, drive]), unit)
    phase = f"{math.degrees(readings.phases_rad[channel, drive]):.1f}°"
    if math.isnan(change_db := float(readings.change_db[channel, drive])):
        return Tile(title, level, f"peak, at {phase}")
    value, detail = f"{change_db:+.1f} dB", f"from the start; {level} at {phase}"
    if abs(change_db) < _NOTICEABLE_DB:
        return Tile(title, value, detail)
    return Tile(title, value, detail, "good" if change_db < 0 else "doubtful")


def _headroom(readings: TuningReadings, channel: int, full_scale: int) -> Tile:
    title, headroom_db = "ADC headroom", float(readings.headroom_db[channel])
    if readings.is_clipped:
        return Tile(
            title, "Clipped", f"on channel {int(readings.headroom_db.argmin()) + 1}: lower the gain", "bad"
        )
    if math.isnan(headroom_db):
        return Tile(title, detail="This file holds no ADC counts")
    value, detail = f"{headroom_db:.1f} dB", f"below {full_scale:,} counts"
    return Tile(title, value, detail, "doubtful" if headroom_db < _LITTLE_HEADROOM_DB else "good")


def _jitter(readings: TuningReadings, channel: int, noise_of_line_v: float) -> Tile:
    """Of the drive that jitters most."""
    title, levels = "Phase jitter", readings.feedthrough_v[channel]
    clear = [drive for drive, level in enumerate(levels) if level > _LEAST_OVER_NOISE * noise_of_line_v]
    if not clear:
        return Tile(title, detail="No line is clear of the noise")
    drive = max(clear, key=lambda drive: float(readings.jitter_rad[channel, drive]))
    jitter, slip = (math.degrees(one[channel, drive]) for one in (readings.jitter_rad, readings.slip_rad))
    if math.isnan(jitter):
        return Tile(title, detail="Needs successive frames")
    frequency = format_quantity(readings.frequencies_hz[drive], "Hz", 3)
    return Tile(title, f"{jitter:.3f}°", f"rms at {frequency}; slips {slip:+.2f}° a frame")
