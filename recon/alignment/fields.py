"""The fields at a sample, for each kind of scanner that can be aligned.

Every drive is a sine, so the field is a static part plus one complex amplitude for each drive.
"""

from abc import ABC, abstractmethod

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.field_map import with_measured_fields
from recon.scanner import Scanner
from recon.scanner.lissajous import Lissajous
from recon.scanner.rotating_line import RotatingLine
from recon.scanner.travelling_wave import TravellingWave

Values = dict[str, Array]
"""The unknowns by name. `recon.alignment.model.starting_values` lists them with their units."""

_TRIED_ANGLES = 24


class DriveFields(ABC):
    """A view is one setting of the slow fields: a slice, an angle of the line, or the only one there is."""

    names: tuple[str, ...]
    """Of the drives."""
    amplitudes_t: Array
    """(drives,): each drive's peak field, as designed."""
    phases_rad: Array
    """(drives,): each drive's phase at the trigger, as designed."""
    extent_m: Array
    center_m: Array = np.zeros(3)
    gradient_t_per_m: float
    """The least along a scanned axis."""
    coil_axes: tuple[int, ...]
    """The directions in which a coil receives a signal."""
    unknowns: tuple[str, ...] = ()
    """Those of its geometry."""
    fixed_drives: tuple[int, ...] = ()
    """Drives whose phase one scan cannot tell from the sample's place, and whose strength is the gradient."""

    @property
    def scanned(self) -> Array:
        """The numbers of the axes that the image has."""
        return np.flatnonzero(self.extent_m)

    def variants(self) -> list[Values]:
        """Starting values that are too far apart for least squares to get from one to another."""
        return [{}]

    def twin(self, values: Values) -> Values | None:
        """Other values that give the very same signal, if there are any."""
        return None

    @abstractmethod
    def at(self, place_m: Array, views: Array, values: Values) -> tuple[Array, Array]:
        """The static field (views, 3), and complex amplitudes (views, 3, drives) at phase 0, in tesla."""


class LissajousFields(DriveFields):
    def __init__(self, figure: Lissajous) -> None:
        self._figure = figure
        self._driven = np.flatnonzero(figure.amplitudes_t)
        self.names = tuple(f"{'xyz'[axis]} drive" for axis in self._driven)
        self.amplitudes_t = np.array(figure.amplitudes_t)[self._driven]
        self.phases_rad = np.array(figure.phases_rad or (0.0,) * 3)[self._driven]
        self.extent_m, self.center_m = np.array(figure.extent_m), np.array(figure.center_m)
        self.gradient_t_per_m = float(np.abs(figure.gradient)[self._driven].min())
        self.coil_axes = tuple(self._driven.tolist())

    def retuned(self, drives_hz: Array) -> Lissajous:
        """The figure with other drive frequencies."""
        dividers = np.array(self._figure.dividers)
        dividers[self._driven] = self._figure.base_frequency_hz / drives_hz
        return self._figure.replace(dividers=dividers.tolist())

    def at(self, place_m: Array, views: Array, values: Values) -> tuple[Array, Array]:
        static = self._figure.field_in_space(place_m[None])[..., 0] + self._figure.offset_t
        amplitudes = np.eye(3)[:, self._driven] * -1j * self.amplitudes_t * np.exp(values["strengths"])
        return static, amplitudes[None]


class WaveFields(DriveFields):
    names = "wave", "sweep"
    coil_axes = 0, 1
    fixed_drives = (0,)

    def __init__(self, wave: TravellingWave) -> None:
        self._wave = wave
        peak_t = wave.gradient_t_per_m * wave.pass_length_m / np.pi
        self.amplitudes_t = np.array([peak_t, wave.sweep_amplitude_t])
        self.phases_rad = np.array([wave.wave_phase_rad, wave.sweep_phase_rad])
        self.extent_m = np.array(wave.extent_m)
        self.gradient_t_per_m = wave.gradient_t_per_m / 2

    def variants(self) -> list[Values]:
        return [{"direction": np.array([direction])} for direction in (1.0, -1.0)]

    def twin(self, values: Values) -> Values:
        return values | {"phases": values["phases"] + np.pi, "gains": -values["gains"]}

    def at(self, place_m: Array, views: Array, values: Values) -> tuple[Array, Array]:
        terms = np.concatenate([self._wave.field_in_space(place_m[None], int(view)) for view in views])
        direction = values["direction"][0] * (-1 if self._wave.reversed else 1)
        wave = terms[..., 0] - 1j * direction * terms[..., 1]
        sweep = -1j * terms[..., 2] * np.exp(values["strengths"][1])
        return np.zeros((len(views), 3)), np.stack([wave, sweep], axis=2)


class LineFields(DriveFields):
    names = ("drive",)
    coil_axes = (2,)
    unknowns = "angle", "axis", "offset"

    def __init__(self, line: RotatingLine, periods: int) -> None:
        self.line, self._angles = line, line.angles(periods)
        self.amplitudes_t, self.phases_rad = np.array([line.amplitude_t]), np.array([line.phase_rad])
        self.extent_m = np.array([2 * line.reach_m, 2 * line.reach_m, 0.0])
        self.center_m = np.array([*line.axis_m, 0.0])
        self.gradient_t_per_m = line.gradient_t_per_m

    def variants(self) -> list[Values]:
        # The other half of the circle holds their twins.
        return [
            {"direction": np.array([direction]), "angle": np.array([angle])}
            for direction in (1.0, -1.0)
            for angle in np.pi * np.arange(_TRIED_ANGLES) / _TRIED_ANGLES
        ]

    def twin(self, values: Values) -> Values:
        turned = {name: values[name] + np.pi for name in ("phases", "angle")}
        offset = -values["offset"] - 2e3 * self.line.offset_m
        return values | turned | {"gains": -values["gains"], "offset": offset}

    def at(self, place_m: Array, views: Array, values: Values) -> tuple[Array, Array]:
        first = self._angles[0]
        angles = first + values["angle"] + values["direction"] * (self._angles[views] - first)
        x, y = place_m[:2] - self.center_m[:2] - 1e-3 * values["axis"]
        distance_m = x * np.cos(angles) + y * np.sin(angles) - self.line.offset_m - 1e-3 * values["offset"]
        static, amplitudes = np.zeros((len(views), 3)), np.zeros((len(views), 3, 1), complex)
        static[:, 2] = self.gradient_t_per_m * distance_m
        amplitudes[:, 2] = -1j * self.amplitudes_t * np.exp(values["strengths"])
        return static, amplitudes


def fields_of(scanner: Scanner) -> DriveFields:
    """The fields of a scanner's design. Raises InputError for a kind that cannot be aligned."""
    trajectory = with_measured_fields(scanner).trajectory
    if isinstance(trajectory, RotatingLine):
        return LineFields(trajectory, scanner.periods)
    if isinstance(trajectory, TravellingWave):
        return WaveFields(trajectory)
    if isinstance(trajectory, Lissajous) and trajectory.encoding == "point":
        return LissajousFields(trajectory)
    raise InputError(
        f"A '{trajectory.kind}' trajectory cannot be aligned. Describe a travelling-wave, lissajous or "
        "field-free-line scanner in [scanner.trajectory], and name that file with --config."
    )
