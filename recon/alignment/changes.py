"""What an alignment changes, in the units that a lab speaks in."""

import math
from dataclasses import dataclass

from recon.alignment.fields import LineFields, fields_of
from recon.scanner import Scanner


@dataclass(frozen=True)
class Change:
    """One figure of the scanner before and after alignment, both in `unit`."""

    name: str
    before: float | str
    after: float | str
    unit: str = ""

    def __str__(self) -> str:
        before, after = (shown_figure(value) for value in (self.before, self.after))
        return f"{self.name}: {before} -> {after} {self.unit}".rstrip()


def shown_figure(value: float | str) -> str:
    """A figure of a `Change` as it is reported, to four digits."""
    return value if isinstance(value, str) else f"{round(value, 3) + 0.0:.4g}"


def _degrees(angle_rad: float) -> float:
    return math.remainder(math.degrees(angle_rad), 360)


def _figures(scanner: Scanner) -> dict[str, tuple[float | str, str]]:
    built, alignment = scanner.as_built, scanner.alignment
    fields, receiver = fields_of(built), built.receiver
    figures: dict[str, tuple[float | str, str]] = {}
    for name, phase_rad, amplitude_t in zip(
        fields.names, fields.phases_rad, fields.amplitudes_t, strict=True
    ):
        figures[f"{name} phase, with the ADC's delay"] = _degrees(phase_rad), "deg"
        figures[f"{name} strength"] = 1e3 * float(amplitude_t), "mT"
    figures["direction"] = "reversed" if alignment.reversed else "as designed", ""
    if isinstance(fields, LineFields):
        line = fields.line
        figures["first angle"] = _degrees(line.angles(scanner.periods)[0]), "deg"
        figures["axis of rotation, x"] = 1e3 * line.axis_m[0], "mm"
        figures["axis of rotation, y"] = 1e3 * line.axis_m[1], "mm"
        figures["line's distance from the axis"] = 1e3 * line.offset_m, "mm"
    for channel, (high_pass_hz, resonance_hz, quality, delay_s) in enumerate(receiver.modelled_chains):
        name = f"channel {channel + 1}"
        figures[f"{name} coil axis"] = "xyz"[receiver.axis_numbers[channel]], ""
        figures[f"{name} sign and gain"] = alignment.gains[channel] if alignment.gains else 1.0, ""
        figures[f"{name} high-pass"] = high_pass_hz / 1e3, "kHz"
        figures[f"{name} resonance"] = resonance_hz / 1e3, "kHz"
        figures[f"{name} quality factor"] = quality, ""
        figures[f"{name} delay"] = 1e6 * delay_s, "us"
    figures["particle diameter"] = 1e9 * built.particles.diameter_m, "nm"
    figures["relaxation, with the chain's lag"] = 1e6 * built.particles.relaxation_s, "us"
    return figures


def changes_between(before: Scanner, after: Scanner) -> tuple[Change, ...]:
    """The figures that differ between two alignments of one design."""
    old = _figures(before)
    return tuple(
        Change(name, old[name][0], value, unit)
        for name, (value, unit) in _figures(after).items()
        if shown_figure(value) != shown_figure(old[name][0])
    )
