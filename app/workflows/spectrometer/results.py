"""A spectrometer's results for one sample, in words and as CSV files."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.outputs import atomic_output, check_output
from recon.methods.spectrometer_settings import SpectrometerSettings
from recon.particles.averaging import SampleAverage
from recon.particles.harmonics import Measurement
from recon.particles.reference import Scale, scale_of

Row = dict[str, object]


@dataclass(frozen=True, eq=False)
class Sample:
    """A named measurement of one channel at one offset."""

    name: str
    measured: Measurement
    trend: Array = field(default_factory=lambda: np.empty((0, 3)))
    """(frames, 3): seconds, and the third and fifth harmonic."""


def samples_of(name: str, average: SampleAverage) -> list[Sample]:
    """Return the mean of every step and channel."""
    places = [(channel, step) for step in average.steps for channel in average.meter.channels]
    return [Sample(name, average.mean(*place), average.trend(*place)) for place in places]


def describe(measured: Measurement, settings: SpectrometerSettings) -> list[str]:
    """Return the main figures, a short phrase each."""
    scale, loop = scale_of(measured, settings), measured.loop
    parts = [f"{measured.frames:,} frame{'s' * (measured.frames != 1)}"]
    if not measured.has_signal:
        return [*parts, "no signal above the noise"]
    parts.append(f"3rd {scale.factor * abs(measured.moments[2]):.4g} {scale.unit}")
    if math.isfinite(ratio := measured.fifth_over_third):
        parts.append(f"5th/3rd {ratio:.4f}")
    if loop and math.isfinite(width_t := float(np.mean(loop.widths_t))):
        gradient = settings.gradient_t_per_m
        parts.append("width {:.2f} / {:.2f} mT".format(*(1e3 * value for value in loop.widths_t)))
        parts.append("shift {:+.2f} / {:+.2f} mT".format(*(1e3 * value for value in loop.shifts_t)))
        parts.append(f"resolution {1e3 * width_t / gradient:.2f} mm at {gradient:g} T/m")
    elif loop:
        parts.append("no width: dM/dH does not fall to half")
    if math.isfinite(scale.iron_kg):
        parts.append(f"iron {scale.iron_kg * 1e9:.4g} µg")
    return parts


def notes_on(measured: Measurement, settings: SpectrometerSettings) -> tuple[str, ...]:
    """Return all that makes a measurement or its scale doubtful."""
    return *measured.notes, *scale_of(measured, settings).notes


def _harmonic_rows(sample: Sample, scale: Scale, settings: SpectrometerSettings) -> Iterator[Row]:
    measured = sample.measured
    for number, moment, noise in zip(measured.numbers, measured.moments, measured.noise, strict=True):
        yield {
            "harmonic": number,
            "frequency_hz": number * measured.drive.frequency_hz,
            "amplitude": scale.factor * abs(moment),
            "phase_deg": np.angle(moment, deg=True),
            "noise": scale.factor * noise,
        }


def _mixing_rows(sample: Sample, scale: Scale, settings: SpectrometerSettings) -> Iterator[Row]:
    for orders, (frequency_hz, moment) in sample.measured.mixing.items():
        row: Row = {f"order_{drive}": order for drive, order in enumerate(orders, 1)}
        size = scale.factor * abs(moment)
        yield row | {"frequency_hz": frequency_hz, "amplitude": size, "phase_deg": np.angle(moment, deg=True)}


def _loop_rows(sample: Sample, scale: Scale, settings: SpectrometerSettings) -> Iterator[Row]:
    if loop := sample.measured.loop:
        names = "field_t", "moment_rising", "moment_falling", "slope_rising_per_t", "slope_falling_per_t"
        for values in np.vstack([loop.fields_t, scale.factor * loop.moments, scale.factor * loop.slopes]).T:
            yield dict(zip(names, values, strict=True))


def _time_rows(sample: Sample, scale: Scale, settings: SpectrometerSettings) -> Iterator[Row]:
    for time_s, third, fifth in sample.trend:
        yield {
            "time_s": time_s,
            "third": scale.factor * third,
            "fifth": scale.factor * fifth,
            "fifth_over_third": fifth / third if third else math.nan,
        }


def _summary_rows(sample: Sample, scale: Scale, settings: SpectrometerSettings) -> Iterator[Row]:
    measured, unknown = sample.measured, (math.nan, math.nan)
    loop = measured.loop if measured.has_signal else None
    widths_t, shifts_t = (loop.widths_t, loop.shifts_t) if loop else (unknown, unknown)
    yield {
        "frames": measured.frames,
        "third": scale.factor * abs(measured.moments[2]),
        "fifth_over_third": measured.fifth_over_third,
        "peak_moment": scale.factor * loop.peak if loop else math.nan,
        "width_rising_t": widths_t[0],
        "width_falling_t": widths_t[1],
        "shift_rising_t": shifts_t[0],
        "shift_falling_t": shifts_t[1],
        "gradient_t_per_m": settings.gradient_t_per_m,
        "resolution_m": sum(widths_t) / 2 / settings.gradient_t_per_m,
        "iron_kg": scale.iron_kg,
        "notes": " ".join(notes_on(measured, settings)),
    }


_TABLES: dict[str, Callable[[Sample, Scale, SpectrometerSettings], Iterator[Row]]] = {
    "": _harmonic_rows,
    "-summary": _summary_rows,
    "-loop": _loop_rows,
    "-time": _time_rows,
    "-mixing": _mixing_rows,
}


def table_paths(path: Path, inputs: Iterable[Path] = ()) -> list[Path]:
    """Return the files that `write_tables` may write. Raise `InputError` if one cannot be written."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"A spectrometer gives tables, not images. Name {path.with_suffix('.csv')} instead.")
    paths, inputs = [path.with_stem(path.stem + ending) for ending in _TABLES], list(inputs)
    for one in paths:
        check_output(one, inputs)
    return paths


def write_tables(
    path: Path, samples: Sequence[Sample], settings: SpectrometerSettings, inputs: Sequence[Path] = ()
) -> list[Path]:
    """Write the harmonics to `path`, and beside it the other tables that have rows. Return the files."""
    written = []
    for target, rows_of in zip(table_paths(path, inputs), _TABLES.values(), strict=True):
        rows: list[Row] = []
        for sample in samples:
            scale = scale_of(sample.measured, settings)
            context = _context(sample, scale)
            rows += [context | row for row in rows_of(sample, scale, settings)]
        if rows:
            with atomic_output(target, inputs) as part, part.open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
                writer.writeheader()
                writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
            written.append(target)
    return written


def _context(sample: Sample, scale: Scale) -> Row:
    measured = sample.measured
    return {
        "sample": sample.name,
        "channel": measured.channel + 1,
        "drive_hz": measured.drive.frequency_hz,
        "drive_t": measured.drive.amplitude_t,
        **{f"offset_{axis}_t": value for axis, value in zip("xyz", measured.offset_t, strict=True)},
        "unit": scale.unit.replace("²", "^2"),
    }


def _cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run these as formulas.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float):
        return f"{value:.9g}" if math.isfinite(value) else ""
    return value
