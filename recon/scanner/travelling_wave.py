"""Travelling-wave slice scanning: the field-free point runs along the bore, and a sine sweeps it across."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from recon.core.arrays import Array, Vector3
from recon.core.model import setting
from recon.scanner.alignment import Alignment
from recon.scanner.trajectory import PointPath, PointTrajectory

# With fewer, the loss of the pass at a frame's ends shows in the image.
_PLENTY_OF_PASSES = 20


class TravellingWave(PointTrajectory):
    """The trajectory of a travelling-wave scanner.

    With x along the bore, k = pi / pass length and p = k x - wave phase(t), the field is

        (G sin(p) / k,  -G y cos(p) / 2 + A sin(sweep phase(t)),  -G z cos(p) / 2).

    It has no divergence, and a zero every pass length, with gradients of alternating sign. So two
    field-free points pass in each period of the wave. With several slices, the sweep and the receive
    coil turn about x from frame to frame, through half a turn; `path` is in the slice's own axes.
    """

    kind: Literal["travelling-wave"] = "travelling-wave"
    can_be_aligned: ClassVar[bool] = True
    wave_frequency_hz: float = setting(1050.0, "Frequency of the travelling wave.", gt=0)
    sweep_frequency_hz: float = setting(16900.0, "Frequency of the sine across the bore.", gt=0)
    wave_phase_rad: float = setting(0.0, "At 0 a field-free point is at x = 0 at the trigger.")
    reversed: bool = setting(False, "Whether the wave travels towards -x.")
    sweep_phase_rad: float = setting(0.0, "Phase of the sweep's sine at the trigger.")
    gradient_t_per_m: float = setting(4.0, "Gradient along the bore; across it, half of that.", gt=0)
    sweep_amplitude_t: float = setting(0.031, "Peak field of the sweep.", gt=0)
    pass_length_m: float = setting(0.08, "Distance between two field-free points: half a wavelength.", gt=0)
    length_m: float = setting(0.065, "Field of view along the bore (x).", gt=0)
    width_m: float = setting(0.029, "Field of view across the bore.", gt=0)
    slices: int = setting(1, "Slices in half a turn about the bore, one a frame. 1 is 2D.", ge=1, le=360)

    @model_validator(mode="after")
    def _covers_the_view(self) -> Self:
        reach = 4 * self.sweep_amplitude_t / self.gradient_t_per_m
        if self.width_m > reach * (1 + 1e-9):
            raise ValueError(f"the sweep covers {reach:.4g} m; lower width_m or raise sweep_amplitude_t")
        if self.length_m > self.pass_length_m:
            raise ValueError("length_m is longer than pass_length_m; lower it")
        return self

    def aligned(self, alignment: Alignment) -> Self:
        gradient = self.gradient_t_per_m * alignment.strength(0)
        amplitude = self.sweep_amplitude_t * alignment.strength(1)
        return self.replace(
            wave_phase_rad=self.wave_phase_rad + alignment.phase_rad(0),
            sweep_phase_rad=self.sweep_phase_rad + alignment.phase_rad(1),
            reversed=self.reversed != alignment.reversed,
            gradient_t_per_m=gradient,
            sweep_amplitude_t=amplitude,
            # A weaker sweep does not reach the edges of the designed view.
            width_m=min(self.width_m, 4 * amplitude / gradient),
        )

    @property
    def _direction(self) -> int:
        return -1 if self.reversed else 1

    @property
    def steps(self) -> int:
        """The number of slices in a volume."""
        return self.slices

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        """The frequencies of the wave and of the sweep."""
        return self.wave_frequency_hz, self.sweep_frequency_hz

    @property
    def gradient(self) -> Vector3:
        """The gradient in T/m: G along the bore, and -G / 2 across it."""
        return self.gradient_t_per_m, -self.gradient_t_per_m / 2, -self.gradient_t_per_m / 2

    @property
    def extent_m(self) -> Vector3:
        """The field of view; 0 along z for a single slice."""
        return self.length_m, self.width_m, self.width_m if self.slices > 1 else 0.0

    def has_spare_passes(self, duration_s: float) -> bool:
        """Return whether enough field-free points pass in this time to discard the period's ends."""
        return 2 * self.wave_frequency_hz * duration_s >= _PLENTY_OF_PASSES

    def slice_angle_rad(self, step: int) -> float:
        """Return the rotation of a step's slice about x, from y towards z."""
        return np.pi * (step % self.slices) / self.slices

    def _phases(self, times_s: Array) -> tuple[Array, Array]:
        return (
            self._direction * (2 * np.pi * self.wave_frequency_hz * times_s + self.wave_phase_rad),
            2 * np.pi * self.sweep_frequency_hz * times_s + self.sweep_phase_rad,
        )

    def path(self, times_s: Array) -> PointPath:
        """Return the position and slew rate of the central field-free point, in the slice's axes."""
        wave, sweep = self._phases(times_s)
        passes = np.round(wave / np.pi)
        sign = 1 - 2 * (passes % 2)
        position, slew = np.zeros((2, len(times_s), 3))
        position[:, 0] = (wave / np.pi - passes) * self.pass_length_m
        position[:, 1] = sign * 2 * self.sweep_amplitude_t / self.gradient_t_per_m * np.sin(sweep)
        slew[:, 0] = -sign * self.gradient_t_per_m * 2 * self.pass_length_m * self.wave_frequency_hz
        slew[:, 0] *= self._direction
        slew[:, 1] = self.sweep_amplitude_t * 2 * np.pi * self.sweep_frequency_hz * np.cos(sweep)
        return PointPath(position, slew)

    def field_in_time(self, times_s: Array) -> Array:
        """Return the time factors (3, times): the wave's cosine and sine, and the sweep's sine."""
        wave, sweep = self._phases(times_s)
        return np.stack([np.cos(wave), np.sin(wave), np.sin(sweep)])

    def field_in_space(self, points_m: Array, step: int = 0) -> Array:
        """Return the space factors (points, 3, 3), in the axes of the step's slice."""
        angle = self.slice_angle_rad(step)
        x, y, z = points_m.T
        across = y * np.cos(angle) + z * np.sin(angle), z * np.cos(angle) - y * np.sin(angle)
        wavenumber = np.pi / self.pass_length_m
        sine, cosine = np.sin(wavenumber * x), np.cos(wavenumber * x)
        terms = np.zeros((len(points_m), 3, 3))
        terms[:, 0, 0], terms[:, 0, 1] = np.array([sine, -cosine]) * self.gradient_t_per_m / wavenumber
        for axis, distance in enumerate(across, start=1):
            terms[:, axis, 0], terms[:, axis, 1] = np.array([cosine, sine]) * self.gradient[axis] * distance
        terms[:, 1, 2] = self.sweep_amplitude_t
        return terms
