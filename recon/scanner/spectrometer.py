"""A spectrometer: uniform drive and offset fields, with no gradient."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from recon.core.arrays import Array, Vector3
from recon.core.model import setting
from recon.scanner.trajectory import Trajectory


class Spectrometer(Trajectory):
    """One sine on each of up to three axes, and an offset that is constant, stepped or swinging."""

    kind: Literal["spectrometer"] = "spectrometer"
    encoding: ClassVar[str] = "spectrometer"
    frequencies_hz: tuple[PositiveFloat, ...] = setting(
        (25e3,), "The drive frequency of x, y and z.", min_length=1, max_length=3
    )
    amplitudes_t: tuple[NonNegativeFloat, ...] = setting(
        (0.02,), "Peak drive field, one for each frequency. 0 leaves an axis at rest."
    )
    phases_rad: tuple[float, ...] = setting((), "Phase of each sine at the trigger. Empty means all 0.")
    offset_t: Vector3 = setting((0.0, 0.0, 0.0), "A constant offset field.")
    offsets_t: tuple[Vector3, ...] = setting((), "In its place, offset fields that step from frame to frame.")
    swing_t: float = setting(0.0, "Peak of a slow sine that is added along the first drive.", ge=0)
    swing_hz: float = setting(25.0, "Frequency of that sine. A frame holds whole cycles of it.", gt=0)
    swing_phase_rad: float = setting(0.0, "Phase of that sine at the trigger.")

    @model_validator(mode="after")
    def _fields_are_possible(self) -> Self:
        count = len(self.frequencies_hz)
        if len(self.amplitudes_t) != count or len(self.phases_rad) not in (0, count):
            raise ValueError(f"there are {count} frequencies_hz; give as many amplitudes_t and phases_rad")
        if not any(self.amplitudes_t):
            raise ValueError("all amplitudes_t are 0; drive at least one axis")
        if max(*self.amplitudes_t, self.swing_t, np.abs(self.step_offsets_t).max()) >= 1:
            raise ValueError("a field is 1 tesla or more; give 20 mT as 0.02")
        if self.offsets_t and any(self.offset_t):
            raise ValueError("offsets_t takes the place of offset_t; remove one")
        if self.swing_t and 20 * self.swing_hz > min(self.drive_frequencies_hz):
            raise ValueError("swing_hz may be a twentieth of the drive frequency at most; lower it")
        return self

    @property
    def steps(self) -> int:
        """The number of stepped offsets, or 1."""
        return len(self.offsets_t) or 1

    @property
    def step_offsets_t(self) -> Array:
        """(steps, 3): the offset field of each step, without the swing."""
        return np.array(self.offsets_t or [self.offset_t])

    @property
    def driven_axes(self) -> tuple[int, ...]:
        """The axes that have a drive: 0 for x, 1 for y, 2 for z."""
        return tuple(axis for axis, amplitude in enumerate(self.amplitudes_t) if amplitude)

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        """The frequencies of the driven axes, without that of the swing."""
        return tuple(self.frequencies_hz[axis] for axis in self.driven_axes)

    @property
    def sines(self) -> list[tuple[int, float, float, float]]:
        """The axis, frequency in Hz, peak in T and phase of each drive, and last of the swing, if any."""
        phases = self.phases_rad or (0.0,) * 3
        drives = [(n, self.frequencies_hz[n], self.amplitudes_t[n], phases[n]) for n in self.driven_axes]
        swing = drives[0][0], self.swing_hz, self.swing_t, self.swing_phase_rad
        return [*drives, swing] if self.swing_t else drives

    def varying_field(self, times_s: Array, derivative: bool = False) -> Array:
        """Return the drives plus the swing as (3, times) in T, or their derivative in T/s."""
        field = np.zeros((3, len(times_s)))
        for axis, frequency_hz, peak_t, phase_rad in self.sines:
            rate = math.tau * frequency_hz
            angle = rate * times_s + phase_rad
            field[axis] += peak_t * (rate * np.cos(angle) if derivative else np.sin(angle))
        return field
