"""The magnetisation curve M(H) and its slope, for the rising and the falling field."""

import math
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array

_POINTS = 401
# Near the turning points the field stands still, and the slope is noise over nothing.
_LEAST_SPEED = 0.25
_SWING_BINS, _LEAST_SWING_SPEED = 241, 0.5


@dataclass(frozen=True, eq=False)
class Loop:
    """A hysteresis loop. Row 0 is the rising field, and row 1 the falling one.

    A coil cannot sense a constant moment, so the loop is centred on 0.
    """

    fields_t: Array
    """(points,) ascending."""
    moments: Array
    """(2, points)."""
    slopes: Array
    """(2, points) moment per tesla: the point spread function. NaN where the field is too slow."""

    @property
    def peak(self) -> float:
        """Half the change of the moment from the lowest field to the highest."""
        return float((self.moments[:, -1] - self.moments[:, 0]).mean() / 2)

    @property
    def widths_t(self) -> tuple[float, float]:
        """Each slope's full width at half maximum. NaN if it does not fall to half on both sides."""
        return _width_and_place(self.fields_t, self.slopes[0])[0], _width_and_place(
            self.fields_t, self.slopes[1]
        )[0]

    @property
    def shifts_t(self) -> tuple[float, float]:
        """The field at each slope's peak. A lag makes the first positive and the second negative."""
        return _width_and_place(self.fields_t, self.slopes[0])[1], _width_and_place(
            self.fields_t, self.slopes[1]
        )[1]


def loop_of_harmonics(moments: Array, amplitude_t: float, offset_t: float) -> Loop:
    """Sum harmonics 1, 2, ... of the moment, whose phases count from the drive's cosine."""
    numbers = np.arange(1, len(moments) + 1)
    cosines = np.linspace(-1, 1, _POINTS)
    angles = np.arccos(cosines) * [[-1], [1]]
    waves = np.exp(1j * angles[..., None] * numbers)
    speeds = np.where(np.abs(np.sin(angles)) >= _LEAST_SPEED, -amplitude_t * np.sin(angles), np.nan)
    slopes = (waves @ (1j * numbers * moments)).real / speeds
    return Loop(offset_t + amplitude_t * cosines, _centred((waves @ moments).real), slopes)


def loop_of_swing(rates: Array, field_t: Array, slew_t_per_s: Array) -> Loop:
    """Sort the moment's rate of change by the field, and integrate the slope that this gives."""
    is_fast = np.abs(slew_t_per_s) >= _LEAST_SWING_SPEED * np.abs(slew_t_per_s).max()
    rates, field_t, slew = rates[is_fast], field_t[is_fast], slew_t_per_s[is_fast]
    fields_t = np.linspace(field_t.min(), field_t.max(), _SWING_BINS)
    pitch_t = fields_t[1] - fields_t[0]
    bins = np.rint((field_t - fields_t[0]) / pitch_t).astype(int) + _SWING_BINS * (slew < 0)
    weights, products, places = (
        np.bincount(bins, values, 2 * _SWING_BINS).reshape(2, -1)
        for values in (slew**2, rates * slew, field_t * slew**2)
    )
    slopes = np.empty((2, _SWING_BINS))
    for row, seen in enumerate(weights > 0):
        weight = weights[row, seen]
        slopes[row] = np.interp(fields_t, places[row, seen] / weight, products[row, seen] / weight)
    moments = (np.cumsum(slopes, axis=1) - slopes / 2) * pitch_t
    return Loop(fields_t, np.vstack([_centred(branch[None]) for branch in moments]), slopes)


def _centred(moments: Array) -> Array:
    return np.asarray(moments - moments[:, [0, -1]].mean())


def _width_and_place(fields_t: Array, slope: Array) -> tuple[float, float]:
    fields_t, slope = fields_t[np.isfinite(slope)], slope[np.isfinite(slope)]
    top = int(slope.argmax())
    if not (0 < top < len(slope) - 1 and slope[top] > 0):
        return math.nan, math.nan
    before, highest, after = slope[top - 1 : top + 2]
    # The vertex of a parabola through the three highest points.
    step = (before - after) / (2 * (before - 2 * highest + after))
    place_t = float(fields_t[top] + step * (fields_t[1] - fields_t[0]))
    half = (highest - step * (before - after) / 4) / 2
    below = np.flatnonzero(slope < half)
    if not (len(below) and below[0] < top < below[-1]):
        return math.nan, place_t
    left, right = below[below < top][-1], below[below > top][0]
    low_t = np.interp(half, slope[[left, left + 1]], fields_t[[left, left + 1]])
    high_t = np.interp(half, slope[[right, right - 1]], fields_t[[right, right - 1]])
    return float(high_t - low_t), place_t
