"""Particles in equilibrium whose easy axes are fixed and aligned (Maass et al., IJMPI 8, 2203008, 2022)."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import i0e, i1e

from recon.core.arrays import Array, Vector3
from recon.core.compiled import compiled
from recon.core.errors import InputError
from recon.scanner.langevin import BLOCK, fill_field
from recon.scanner.particle_models.base import FieldInTime, MomentAdder, ParticleModel, Sweep

# The table's nodes lie at the squares of these many even steps, up to this many thermal fields.
_STEPS, _REACH = 512, 1024.0


def _moments(along: Array, across: Array, barrier: float) -> tuple[Array, Array]:
    """Return the moment along and across the easy axis, for every pair of two lists of fields >= 0.

    Fields are in thermal fields. The directions follow Boltzmann's law, and x is their cosine to the axis.
    """
    x, weights = np.polynomial.legendre.leggauss(256)
    sines = np.sqrt(1 - x**2)
    # Half of the scale goes to each factor, so that neither they nor their product leave the range.
    polar = weights * np.exp(barrier * (x**2 - 1) + np.outer(along, x - 1) + 300)
    arguments = np.outer(across, sines)
    scale = np.exp(arguments - across[:, None] + 300)
    ring, turned = i0e(arguments) * scale, i1e(arguments) * scale * sines
    total = polar @ ring.T
    return (polar * x) @ ring.T / total, polar @ turned.T / total


@cache
def _table(barrier: float) -> Array:
    """(along, across, 2): each part of the moment over that part of the field, which is smooth."""
    nodes = _REACH * np.maximum(np.arange(_STEPS + 1) / _STEPS, 1e-4) ** 2
    along, across = _moments(nodes, nodes, barrier)
    return np.stack([along / nodes[:, None], across / nodes], axis=-1).astype(np.float32)


def easy_axis_moment(fields: Array, barrier: float) -> Array:
    """Return the equilibrium moment in fields along the easy axis, which are given in thermal fields."""
    strengths = np.minimum(np.abs(fields), _REACH).ravel()
    return np.asarray(
        np.sign(fields) * _moments(strengths, np.zeros(1), barrier)[0].reshape(np.shape(fields))
    )


class Anisotropic(ParticleModel):
    """`barrier` is the anisotropy energy K V over kT, and `easy_axis` a direction in the scanner."""

    def __init__(self, thermal_field_t: float, barrier: float, easy_axis: Vector3) -> None:
        super().__init__(thermal_field_t)
        self._barrier = barrier
        self._axis = (np.array(easy_axis) / np.linalg.norm(easy_axis)).astype(np.float32)

    def equilibrium(self, field_t: Array) -> Array:
        """Return the moment in a field along the easy axis."""
        return easy_axis_moment(field_t / self.thermal_field_t, self._barrier)

    def adder(self, field: FieldInTime) -> MomentAdder:
        """Prepare the sum over points, which interpolates a table over both parts of the field."""
        terms, table = field.terms / np.float32(self.thermal_field_t), _table(self._barrier)
        return lambda space, amounts, axes, out: _add_moments(
            space, terms, amounts, axes, self._axis, table, out
        )

    def slope(self, field_t: Sequence[Array], axis: int, sweep: Sweep) -> Array:
        """Return d moment / d field along one axis. The easy axis must be x, y or z."""
        if np.count_nonzero(self._axis) > 1:
            raise InputError(
                "Deconvolution needs a point spread function that is symmetric along x, y and z, and an "
                "oblique "
                "scanner.particles.easy_axis gives none. Use a matrix method, such as --method pinv."
            )
        fields = np.stack(np.broadcast_arrays(*field_t)) / self.thermal_field_t
        step, unit = 0.1, np.eye(3, dtype=np.float32)
        # One point whose three terms are the field itself, a little higher and a little lower.
        both = np.hstack([fields.reshape(3, -1) + sign * step * unit[:, [axis]] for sign in (1, -1)])
        out, one = np.zeros((1, both.shape[1]), np.float32), np.ones(1, np.float32)
        _add_moments(
            unit[None], both.astype(np.float32), one, np.array([axis]), self._axis, _table(self._barrier), out
        )
        higher, lower = out.reshape(2, *fields.shape[1:])
        return np.asarray((higher - lower) / (2 * step * self.thermal_field_t), float)


@compiled
def _add_moments(
    space: Array, time: Array, amounts: Array, axes: Array, easy: Array, table: Array, out: Array
) -> None:
    """As `langevin.add_moments`, with the moment from `_table` by bilinear interpolation."""
    field, work = np.empty((3, BLOCK), np.float32), np.empty((3, BLOCK), np.float32)
    x, y, z = field[0], field[1], field[2]
    along, rows, columns = work[0], work[1], work[2]
    per_root, last = np.float32(_STEPS / np.sqrt(_REACH)), np.float32(_STEPS - 1e-3)
    flat, row_step = table.ravel(), np.uint32(2 * (_STEPS + 1))
    easy_x, easy_y, easy_z, zero, one = easy[0], easy[1], easy[2], np.float32(0), np.float32(1)
    for start in range(0, time.shape[1], BLOCK):
        count = min(BLOCK, time.shape[1] - start)
        for point in range(space.shape[0]):
            fill_field(space[point], time, start, count, field)
            amount = amounts[point]
            for n in range(count):
                square = x[n] * x[n] + y[n] * y[n] + z[n] * z[n]
                # Past the table the particles are saturated, and only the field's direction matters.
                shrink = min(one, np.float32(_REACH) / np.sqrt(square + np.float32(1e-20)))
                x[n], y[n], z[n] = shrink * x[n], shrink * y[n], shrink * z[n]
                along[n] = easy_x * x[n] + easy_y * y[n] + easy_z * z[n]
                across = np.sqrt(max(zero, shrink * shrink * square - along[n] * along[n]))
                rows[n] = min(last, per_root * np.sqrt(abs(along[n])))
                columns[n] = min(last, per_root * np.sqrt(across))
            for n in range(count):
                row, column = np.uint32(rows[n]), np.uint32(columns[n])
                down, right = rows[n] - np.float32(row), columns[n] - np.float32(column)
                top = row * row_step + column + column
                low = top + row_step
                a, b, c, d = (
                    (one - down) * (one - right),
                    (one - down) * right,
                    down * (one - right),
                    down * right,
                )
                parallel = a * flat[top] + b * flat[top + 2] + c * flat[low] + d * flat[low + 2]
                normal = a * flat[top + 1] + b * flat[top + 3] + c * flat[low + 1] + d * flat[low + 3]
                rows[n], columns[n] = amount * (parallel - normal) * along[n], amount * normal
            for channel in range(len(axes)):
                component, target = field[axes[channel]], out[channel, start : start + count]
                share = easy[axes[channel]]
                for n in range(count):
                    target[n] += share * rows[n] + columns[n] * component[n]
