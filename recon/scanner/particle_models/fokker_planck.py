"""The periodic solution of the Fokker-Planck equation for moments in a field that keeps its axis.

With x the cosine of the angle between moment and field, the density W of directions obeys

    2 tau dW/dt = d/dx [(1 - x^2) (dW/dx - (xi + 2 sigma x) W)].

Finite volumes with exponentially fitted fluxes (Scharfetter and Gummel) keep it stable in any field, and the
steps are implicit and of second order.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from recon.core.arrays import Array
from recon.core.compiled import compiled

_CELLS = 128
_FACES = -np.cos(np.linspace(0, np.pi, _CELLS + 1))
_CENTRES = -np.cos((np.arange(_CELLS) + 0.5) * np.pi / _CELLS)
_WIDTHS = np.diff(_FACES)


def periodic_moment(fields: Array, barrier: float, periods_per_tau: float) -> Array:
    """Return the mean of x at each of the evenly spaced `fields` of one period, once it repeats itself.

    `fields` are xi, in thermal fields. `barrier` is sigma, and `periods_per_tau` the period over tau.
    """
    rises = np.outer(fields, np.diff(_CENTRES)) + barrier * np.diff(_CENTRES**2)
    rises[rises == 0] = 1e-12
    conductance = (1 - _FACES[1:-1] ** 2) / np.diff(_CENTRES) * periods_per_tau / (2 * len(fields))
    downward = rises / np.expm1(np.minimum(rises, 700))
    factors = _factorise(conductance * (downward + rises), conductance * downward, _WIDTHS)
    moments = np.empty(len(fields))

    def advance(state: Array) -> Array:
        result: Array = _run_period(factors, _CENTRES, _WIDTHS, state.reshape(2, _CELLS).copy(), moments)
        return result.ravel()

    energies = fields.mean() * _CENTRES + barrier * _CENTRES**2
    masses = _WIDTHS * np.exp(energies - energies.max())
    start = np.tile(masses / masses.sum(), 2)
    # Stepping until it repeats could take a million periods, since reversals can be that rare.
    change = LinearOperator((2 * _CELLS,) * 2, lambda state: state.ravel() - advance(state), dtype=float)
    correction = gmres(change, advance(start) - start, rtol=0, atol=1e-10, restart=80, maxiter=2)[0]
    advance(start + correction)
    return moments


@compiled
def _factorise(upward: Array, downward: Array, widths: Array) -> Array:
    """Eliminate each step's tridiagonal system for the densities. Returns (steps, 3, cells)."""
    steps, cells = upward.shape[0], len(widths)
    factors = np.zeros((steps, 3, cells))
    for step in range(steps):
        # The columns sum to 1.5 widths. Building the pivots from that sum avoids all cancellation.
        surplus = 1.5 * widths[0]
        for cell in range(cells - 1):
            inverse = 1 / (surplus + upward[step, cell])
            factors[step, 0, cell + 1] = upward[step, cell] * inverse
            factors[step, 1, cell], factors[step, 2, cell] = inverse, downward[step, cell] * inverse
            surplus = 1.5 * widths[cell + 1] + surplus * factors[step, 2, cell]
        factors[step, 1, cells - 1] = 1 / surplus
    return factors


@compiled
def _run_period(factors: Array, centres: Array, widths: Array, state: Array, moments: Array) -> Array:
    """Advance the cells' masses at the last two steps by one period, and fill in `moments`."""
    earlier, last, cells = state[0], state[1], len(widths)
    work = np.empty(cells)
    for step in range(len(factors)):
        lower, inverse, upper = factors[step, 0], factors[step, 1], factors[step, 2]
        carried = 0.0
        for cell in range(cells):
            carried = 2 * last[cell] - 0.5 * earlier[cell] + lower[cell] * carried
            work[cell] = carried * inverse[cell]
        density = mean = 0.0
        for cell in range(cells - 1, -1, -1):
            density = work[cell] + upper[cell] * density
            earlier[cell], last[cell] = last[cell], density * widths[cell]
            mean += centres[cell] * last[cell]
        moments[step] = mean
    return state
