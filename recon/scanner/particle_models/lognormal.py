"""Langevin particles whose diameters are distributed log-normally."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate

from recon.core.arrays import Array
from recon.core.compiled import compiled
from recon.scanner.langevin import BLOCK, fill_field, langevin_terms
from recon.scanner.particle_models.base import FieldInTime, MomentAdder
from recon.scanner.particle_models.isotropic import Isotropic

_DEVIATIONS = np.linspace(-5, 5, 41)
_SHARES = np.exp(-(_DEVIATIONS**2) / 2) / np.exp(-(_DEVIATIONS**2) / 2).sum()
_TOLERANCE = 3e-5
_MOST_TERMS = 160


class LogNormal(Isotropic):
    """ln d is normal by number, about the median and with the deviation `spread`. Cores count by volume."""

    def __init__(self, thermal_field_t: float, spread: float) -> None:
        super().__init__(thermal_field_t)
        # By volume, ln d is normal too, about a median that is exp(3 spread^2) times as large.
        self._thermal_fields_t = thermal_field_t * np.exp(-3 * (3 * spread**2 + spread * _DEVIATIONS))

    def susceptibilities(self, strength_t: Array) -> tuple[Array, Array]:
        """Return m / B and dm / dB, summed over the sizes."""
        totals = np.zeros((2, *np.shape(strength_t)))
        for share, thermal_t in zip(_SHARES, self._thermal_fields_t, strict=True):
            totals += share / thermal_t * np.array(langevin_terms(strength_t / thermal_t))
        return totals[0], totals[1]

    def adder(self, field: FieldInTime) -> MomentAdder:
        """Prepare the sum over points, with the curve tabulated as a short Chebyshev series."""
        terms = field.terms / np.float32(self._knee_t)
        return lambda space, amounts, axes, out: _add_moments(space, terms, amounts, axes, self._series, out)

    @property
    def _knee_t(self) -> float:
        return 4 * self.field_scale_t

    @cached_property
    def _series(self) -> Array:
        """The series P of m = h v P(2 v - 1), with h the field over the knee and v = 1 / sqrt(1 + h^2)."""

        def values(places: Any) -> Any:
            shrunk = (places + 1) / 2
            across = self.susceptibilities(self._knee_t * np.sqrt(1 / shrunk**2 - 1))[0]
            return np.asarray(across * self._knee_t / shrunk)

        series = chebinterpolate(values, _MOST_TERMS)
        rest = np.cumsum(np.abs(series[::-1]))[::-1]
        return np.asarray(series[: max(2, np.count_nonzero(rest > _TOLERANCE))], np.float32)


@compiled
def _add_moments(space: Array, time: Array, amounts: Array, axes: Array, series: Array, out: Array) -> None:
    """As `langevin.add_moments`, with Clenshaw's recurrence in place of the Langevin function."""
    field, work = np.empty((3, BLOCK), np.float32), np.empty((4, BLOCK), np.float32)
    x, y, z = field[0], field[1], field[2]
    shrunk, doubled, newer, older = work[0], work[1], work[2], work[3]
    one, two = np.float32(1), np.float32(2)
    for start in range(0, time.shape[1], BLOCK):
        count = min(BLOCK, time.shape[1] - start)
        for point in range(space.shape[0]):
            fill_field(space[point], time, start, count, field)
            for n in range(count):
                shrunk[n] = one / np.sqrt(one + x[n] * x[n] + y[n] * y[n] + z[n] * z[n])
            for n in range(count):
                doubled[n], newer[n], older[n] = two * (two * shrunk[n] - one), 0, 0
            for order in range(len(series) - 1, 0, -1):
                coefficient = series[order]
                for n in range(count):
                    newer[n], older[n] = coefficient + doubled[n] * newer[n] - older[n], newer[n]
            amount, first = amounts[point], series[0]
            for n in range(count):
                shrunk[n] *= amount * (first + doubled[n] / two * newer[n] - older[n])
            for channel in range(len(axes)):
                component, target = field[axes[channel]], out[channel, start : start + count]
                for n in range(count):
                    target[n] += shrunk[n] * component[n]
