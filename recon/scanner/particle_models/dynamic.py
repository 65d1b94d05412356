"""The base of models in which the moment lags behind a field that keeps its axis."""

import math
from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.scanner.particle_models.anisotropic import easy_axis_moment
from recon.scanner.particle_models.base import FieldInTime, MomentAdder, ParticleModel, Sweep
from recon.scanner.particle_models.fokker_planck import periodic_moment

_STEPS = 2048
# The table's spacing of offset fields, in thermal fields.
_SPACING = 0.4
# A field across the drive up to this share of its amplitude counts as none.
_MOST_ACROSS = 0.02
_USABLE_REACH = 0.95


class Dynamic(ParticleModel):
    """Rotational diffusion with the time `diffusion_s`, over an anisotropy `barrier` along the field."""

    def __init__(self, thermal_field_t: float, diffusion_s: float, barrier: float) -> None:
        super().__init__(thermal_field_t)
        self._diffusion_s, self._barrier = diffusion_s, barrier
        self._table: tuple[bytes, dict[int, Array]] = b"", {}

    def equilibrium(self, field_t: Array) -> Array:
        """Return the moment that a steady field would reach."""
        return easy_axis_moment(field_t / self.thermal_field_t, self._barrier)

    def cycle(self, field_t: Array, period_s: float) -> Array:
        """Solve the Fokker-Planck equation for one period of the field."""
        finer = math.ceil(_STEPS / len(field_t))
        if finer > 1:
            field_t = np.fft.irfft(np.fft.rfft(field_t), finer * len(field_t)) * finer
        moments = periodic_moment(field_t / self.thermal_field_t, self._barrier, period_s / self._diffusion_s)
        return moments[::finer]

    def cycles_for(self, drive_t: Array, period_s: float) -> dict[int, Array]:
        """Return the cycles solved so far under this drive, by offset node. One drive's are kept."""
        key = np.append(drive_t, period_s).tobytes()
        if self._table[0] != key:
            self._table = key, {}
        return self._table[1]

    def adder(self, field: FieldInTime) -> MomentAdder:
        """Prepare the sum over points, which interpolates a table of cycles over the offset field."""
        return _CycleTable(self, field).add

    def slope(self, field_t: Sequence[Array], axis: int, sweep: Sweep) -> Array:
        """Return dm / dB under the sweep, as the mean of both directions. Past its reach, that at rest."""
        along_t = np.broadcast_arrays(*field_t)[axis]
        swept_t = -sweep.amplitude_t * np.cos(2 * np.pi * np.arange(_STEPS) / _STEPS)
        half = slice(_STEPS // 2 + 1)
        rising = np.gradient(self.cycle(swept_t, 1 / sweep.frequency_hz)[half], swept_t[half])
        both = np.interp(along_t, swept_t[half], (rising + rising[::-1]) / 2)
        resting_t = np.linspace(0, np.abs(along_t).max() + self.thermal_field_t, 1024)
        at_rest = np.interp(np.abs(along_t), resting_t, np.gradient(self.equilibrium(resting_t), resting_t))
        return np.asarray(np.where(np.abs(along_t) < _USABLE_REACH * sweep.amplitude_t, both, at_rest))


class _CycleTable:
    """The moment over one cycle of the drive, at evenly spaced offsets that are solved as they are needed."""

    def __init__(self, model: Dynamic, field: FieldInTime) -> None:
        self._model, self._period_s = model, 1 / field.frequency_hz
        terms = field.terms_at(np.arange(_STEPS) * self._period_s / _STEPS)
        self._means = terms.mean(axis=1)
        self._waves = terms - self._means[:, None]
        self._varies = np.abs(self._waves).max(axis=1) > 1e-9 * np.abs(terms).max(axis=1)
        places = field.times_s / self._period_s % 1 * _STEPS
        self._before = places.astype(int) % _STEPS
        self._after, self._share = (self._before + 1) % _STEPS, (places % 1).astype(np.float32)
        self._coupling: Array | None = None
        self._cycles: dict[int, Array] = {}

    def add(self, space: Array, amounts: Array, axes: Array, out: Array) -> None:
        """Add the points' moments to `out`."""
        if not len(space):
            return
        if self._coupling is None:
            self._find_drive(space[0])
        offsets_t = space @ self._means
        along_t = offsets_t @ self._direction
        across_t = np.abs(offsets_t - along_t[:, None] * self._direction).max()
        if across_t > self._tolerance_t or (space[:, :, self._varies] != self._coupling).any():
            raise _turning_field()
        weights: dict[int, float] = {}
        for place, amount in zip(
            (along_t / (_SPACING * self._model.thermal_field_t)).tolist(), amounts.tolist(), strict=True
        ):
            node, f = math.floor(place), place % 1
            cubic = (
                -f * (f - 1) * (f - 2) / 6,
                (f * f - 1) * (f - 2) / 2,
                -f * (f + 1) * (f - 2) / 2,
                f * (f * f - 1) / 6,
            )
            for number, weight in enumerate(cubic, node - 1):
                if abs(weight) > 1e-9:
                    weights[number] = weights.get(number, 0.0) + amount * weight
        cycle = np.array([*weights.values()], np.float32) @ np.array([*map(self._cycle, weights)])
        before = cycle[self._before]
        out += self._direction[axes, None] * (before + self._share * (cycle[self._after] - before))

    def _find_drive(self, space: Array) -> None:
        drive_t = space[:, self._varies] @ self._waves[self._varies]
        strengths_t = np.linalg.norm(drive_t, axis=0)
        self._direction = drive_t[:, strengths_t.argmax()] / strengths_t.max()
        self._drive_t, self._tolerance_t = self._direction @ drive_t, _MOST_ACROSS * strengths_t.max()
        if np.abs(drive_t - np.outer(self._direction, self._drive_t)).max() > self._tolerance_t:
            raise _turning_field()
        self._cycles = self._model.cycles_for(self._drive_t, self._period_s)
        # Last, since other threads take it as the sign that all is ready.
        self._coupling = space[:, self._varies]

    def _cycle(self, node: int) -> Array:
        if node not in self._cycles:
            field_t = self._drive_t + node * _SPACING * self._model.thermal_field_t
            self._cycles[node] = self._model.cycle(field_t, self._period_s).astype(np.float32)
        return self._cycles[node]


def _turning_field() -> InputError:
    return InputError(
        "The Brownian and Néel models need a field that keeps its axis, but here a point feels a field "
        "across "
        'the drive. Keep the sample on the drive\'s axis, or set scanner.particles.model to "single" or '
        '"lognormal".'
    )
