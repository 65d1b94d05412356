"""The compiled estimate of each drive's phase drift from one frame's spectrum.

The feedthrough turns with its drive, but the tracer adds a signal of unknown size at the same frequency. Its
phase is known, however, at the drive frequency and at each harmonic: the magnetisation follows the field. So
the drift is the turn after which frame minus empty bore has only those phases. If no turn achieves that, the
scanner is not as described, and the feedthrough alone decides.
"""

import math

import numpy as np

from recon.core.arrays import Array
from recon.core.compiled import compiled

HARMONICS = 5
# How far the feedthrough's size may wander, relative to itself, and the tracer's phase be off, in radians.
_WANDER, _PHASE_ERROR = 0.02, 0.05
# The tracer's signal at the drive frequency is at most about this many times that at the harmonics.
_FUNDAMENTAL = 3.0
_SEARCH_STEP_RAD = 0.06
# The greatest chi-square for each measured harmonic with which the tracer's phases count as known.
_WORST_MISFIT = 5.0


@compiled
def fit_drift(
    spectrum: Array, places: Array, channels: Array, unturn: Array, empty: Array, noise: Array,
    has_phase: Array, out: Array,
) -> None:  # fmt: skip
    """Write each drive's drift and its greatest likely error, in radians, to `out` (2, drives).

    `spectrum` is (channels, periods, bins), and `places` (drives, HARMONICS) are the harmonics' bins in it,
    or -1. `unturn` (drives, used channels, HARMONICS) makes volts of them, with the tracer's signal real
    for the drives that `has_phase` marks. `empty` is the empty bore in the same form, and `noise` each used
    channel's noise in volts.
    """
    seen = np.zeros((len(channels), HARMONICS), np.complex128)
    weights = np.zeros((len(channels), HARMONICS + 1))
    for drive in range(len(places)):
        bore = empty[drive]
        for row in range(len(channels)):
            for n in range(HARMONICS):
                total = 0j
                if places[drive, n] >= 0:
                    for period in range(spectrum.shape[1]):
                        total += spectrum[channels[row], period, places[drive, n]]
                seen[row, n] = total * unturn[drive, row, n]
        overlap = 0j
        for row in range(len(channels)):
            overlap += seen[row, 0] * bore[row, 0].conjugate()
        if overlap == 0:
            out[0, drive], out[1, drive] = 0.0, math.inf
            continue
        drift, doubt = _weigh(seen, bore, noise, math.atan2(overlap.imag, overlap.real), weights)
        if has_phase[drive]:
            refined, error, cost = _refine(seen, bore, weights, drift, min(2 * doubt, math.pi))
            if error < doubt and cost < _WORST_MISFIT * seen.size:
                drift, doubt = refined, error
        out[0, drive], out[1, drive] = (drift + math.pi) % math.tau - math.pi, doubt


@compiled
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2


@compiled
def _weigh(seen: Array, bore: Array, noise: Array, drift: float, weights: Array) -> tuple[float, float]:
    """Fill in the inverse variances, and return the feedthrough's own drift and the doubt in it.

    A row of `weights` is for the harmonics' imaginary parts, and last for the fundamental's real part.
    """
    step, overlap, certainty = complex(math.cos(drift), -math.sin(drift)), 0j, 0.0
    for row in range(len(seen)):
        back, tracer, floor = step, 0.0, noise[row] ** 2
        for n in range(HARMONICS):
            rest = _power(seen[row, n] * back - bore[row, n])
            weights[row, n] = 1 / (floor + _WANDER**2 * _power(bore[row, n]) + _PHASE_ERROR**2 * rest)
            tracer += _FUNDAMENTAL**2 * max(rest - 2 * floor, 0.0) if n else 0.0
            back *= step
        level = math.sqrt(_power(bore[row, 0]))
        tracer += max(abs(math.sqrt(_power(seen[row, 0])) - level) - _WANDER * level, 0.0) ** 2
        weights[row, HARMONICS] = 1 / (1 / weights[row, 0] + tracer)
        overlap += seen[row, 0] * bore[row, 0].conjugate() / (floor + tracer)
        certainty += level**2 / (floor + tracer)
    return math.atan2(overlap.imag, overlap.real), 1 / math.sqrt(certainty)


@compiled
def _cost(seen: Array, bore: Array, weights: Array, step: complex) -> tuple[float, float, float]:
    """Return the weighted squares at the turn `step`, and half their slope and curvature (Gauss-Newton)."""
    cost = slope = curvature = 0.0
    for row in range(len(seen)):
        back = step
        for n in range(HARMONICS):
            turned = seen[row, n] * back
            miss, change = (turned - bore[row, n]).imag, -(n + 1) * turned.real
            cost += weights[row, n] * miss**2
            slope += weights[row, n] * miss * change
            curvature += weights[row, n] * change**2
            back *= step
        turned = seen[row, 0] * step
        miss = (turned - bore[row, 0]).real
        cost += weights[row, HARMONICS] * miss**2
        slope += weights[row, HARMONICS] * miss * turned.imag
        curvature += weights[row, HARMONICS] * turned.imag**2
    return cost, slope, curvature


@compiled
def _refine(
    seen: Array, bore: Array, weights: Array, start: float, reach: float
) -> tuple[float, float, float]:
    """Return the drift of least cost within `reach` of `start`, its error, and that cost."""
    count = int(reach / _SEARCH_STEP_RAD)
    step, stride = np.exp(-1j * (start - count * _SEARCH_STEP_RAD)), np.exp(-1j * _SEARCH_STEP_RAD)
    drift, least, curvature = start, math.inf, 0.0
    for index in range(-count, count + 1):
        cost = _cost(seen, bore, weights, step)[0]
        if cost < least:
            drift, least = start + index * _SEARCH_STEP_RAD, cost
        step *= stride
    for _ in range(3):
        least, slope, curvature = _cost(seen, bore, weights, complex(math.cos(drift), -math.sin(drift)))
        drift -= max(-_SEARCH_STEP_RAD, min(slope / (curvature + 1e-30), _SEARCH_STEP_RAD))
    return drift, 1 / math.sqrt(curvature + 1e-30), least
