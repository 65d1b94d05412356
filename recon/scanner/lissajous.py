"""One sine on each axis: Lissajous figures in one, two or three dimensions."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from recon.core.arrays import Array, Vector3
from recon.core.model import setting
from recon.scanner.alignment import Alignment
from recon.scanner.moving_point import MovingPoint


class Lissajous(MovingPoint):
    """A field-free point driven by one sine on each of up to three axes."""

    kind: Literal["lissajous"] = "lissajous"
    can_be_aligned: ClassVar[bool] = True
    base_frequency_hz: float = setting(2.5e6, "The clock that the dividers act on.", gt=0)
    dividers: tuple[PositiveFloat, ...] = setting(
        (102, 96),
        "The drive frequency of x, y and z is the base frequency over its divider, which need not be whole.",
        min_length=1,
        max_length=3,
    )
    amplitudes_t: tuple[NonNegativeFloat, ...] = setting(
        (0.012, 0.012), "Peak drive field, one for each divider. 0 leaves an axis at rest."
    )
    phases_rad: tuple[float, ...] = setting((), "Phase of each sine at the trigger. Empty means all 0.")
    offset_t: Vector3 = setting((0.0, 0.0, 0.0), "A static focus field, which shifts the field of view.")

    @model_validator(mode="after")
    def _one_value_an_axis(self) -> Self:
        axes = len(self.dividers)
        if len(self.amplitudes_t) != axes or len(self.phases_rad) not in (0, axes):
            raise ValueError(f"there are {axes} dividers; give as many amplitudes_t and phases_rad")
        if not any(self.amplitudes_t):
            raise ValueError("all amplitudes_t are 0; drive at least one axis")
        return self

    def aligned(self, alignment: Alignment) -> Self:
        amplitudes, phases = list(self.amplitudes_t), list(self.phases_rad or [0.0] * len(self.dividers))
        for drive, axis in enumerate(np.flatnonzero(self.amplitudes_t)):
            amplitudes[axis] *= alignment.strength(drive)
            phases[axis] += alignment.phase_rad(drive)
        return self.replace(amplitudes_t=amplitudes, phases_rad=phases)

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        """The frequencies of the driven axes."""
        pairs = zip(self.dividers, self.amplitudes_t, strict=True)
        return tuple(self.base_frequency_hz / divider for divider, amplitude in pairs if amplitude)

    @property
    def extent_m(self) -> Vector3:
        """The field of view: twice the drive amplitude over the gradient."""
        amplitudes = (*self.amplitudes_t, 0.0, 0.0)
        x, y, z = (2 * amplitudes[axis] / abs(self.gradient[axis]) for axis in range(3))
        return x, y, z

    @property
    def center_m(self) -> Vector3:
        """The centre of the field of view, as shifted by the focus field."""
        x, y, z = (-self.offset_t[axis] / self.gradient[axis] + 0.0 for axis in range(3))
        return x, y, z

    def drive(self, times_s: Array, derivative: bool = False) -> Array:
        """Return the drive plus focus field (times, 3) in T, or its derivative in T/s."""
        field = np.zeros((len(times_s), 3))
        for axis, (divider, amplitude) in enumerate(zip(self.dividers, self.amplitudes_t, strict=True)):
            rate = 2 * np.pi * self.base_frequency_hz / divider
            angle = rate * times_s + (self.phases_rad[axis] if self.phases_rad else 0.0)
            field[:, axis] = amplitude * (rate * np.cos(angle) if derivative else np.sin(angle))
        return field if derivative else field + self.offset_t
