"""The Langevin function L(x) = coth(x) - 1/x, and the moments of particles that follow it."""

import numpy as np

from recon.core.arrays import Array
from recon.core.compiled import compiled

BLOCK = 512


def langevin_terms(argument: Array) -> tuple[Array, Array]:
    """Return L(x) / x and L'(x), the differential response across and along the field."""
    small = np.abs(argument) < 1e-2
    safe = np.where(small, 1.0, argument)
    cotangent = 1 / np.tanh(safe)
    across = np.where(small, 1 / 3 - argument**2 / 45, (cotangent - 1 / safe) / safe)
    along = np.where(small, 1 / 3 - argument**2 / 15, 1 - cotangent**2 + 1 / safe**2)
    return across, along


@compiled
def _ratio(square: np.float32) -> np.float32:
    """Compute L(x) / x from x squared, to single precision, in a form that vectorises."""
    one = np.float32(1)
    limited = min(square, np.float32(49))
    # The continued fraction 1 / (3 + x^2 / (5 + x^2 / (7 + ...))), with a single division.
    above, below = one, np.float32(23)
    for term in range(21, 1, -2):
        above, below = below, np.float32(term) * below + limited * above
    inverse = one / np.sqrt(max(square, one))
    return above / below if square < np.float32(49) else inverse * (one - inverse)


@compiled
def fill_field(space: Array, time: Array, start: int, count: int, field: Array) -> None:
    """Put one point's field, space (3, terms) @ time, into `field`, for `count` times from `start`."""
    for axis in range(3):
        component = field[axis]
        component[:] = 0
        for term in range(space.shape[1]):
            weight, wave = space[axis, term], time[term, start : start + count]
            if weight != 0:
                for n in range(count):
                    component[n] += weight * wave[n]


@compiled
def add_moments(space: Array, time: Array, amounts: Array, axes: Array, out: Array) -> None:
    """Add amount * L(|h|) h / |h| of every point to `out` (channels, times), for h = space @ time.

    All is float32: `space` (points, 3, terms), in units of the Langevin argument, and `time` (terms, times).
    """
    field = np.empty((3, BLOCK), np.float32)
    scale = np.empty(BLOCK, np.float32)
    x, y, z = field[0], field[1], field[2]
    for start in range(0, time.shape[1], BLOCK):
        count = min(BLOCK, time.shape[1] - start)
        for point in range(space.shape[0]):
            fill_field(space[point], time, start, count, field)
            amount = amounts[point]
            for n in range(count):
                scale[n] = amount * _ratio(x[n] * x[n] + y[n] * y[n] + z[n] * z[n])
            for channel in range(len(axes)):
                component, target = field[axes[channel]], out[channel, start : start + count]
                for n in range(count):
                    target[n] += scale[n] * component[n]
