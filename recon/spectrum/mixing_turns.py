"""Undo a change of the drives' phases in a spectrum.

A periodic scanner's signal consists of mixing products m1 f1 + m2 f2 + ... When the drives' phases move by
d1, d2, ..., such a product turns by m1 d1 + m2 d2 + ..., wherever the tracer is. Several products share a
bin, but nearly always one of them is far stronger than the rest. Where two compete, the bin is turned back
by the mean of both factors, weighted by their expected power. A pure delay turns both alike.
"""

import math

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import Arrays, cached
from recon.core.compiled import compiled
from recon.spectrum.band import Band

# How many products are looked through, for one, two and three drives.
_SEARCHED = 2**13, 2**19, 2**21
_NEGLIGIBLE_SHARE = 0.02


class MixingTurns:
    """The factor for each bin of a band that takes drifted phases back to zero.

    `cycles` are each drive's whole cycles in a period, and `swings` its peak field over the particles'
    field scale, which sets how many of its harmonics there are.
    """

    def __init__(self, band: Band, cycles: Array, swings: Array) -> None:
        found = cached("mixing", [band, cycles, swings], lambda: _strongest_products(band, cycles, swings))
        self._rivalled = np.flatnonzero(found["shares"] > _NEGLIGIBLE_SHARE)
        self._shares = found["shares"][self._rivalled].astype(np.float32)
        orders = found["first"], found["second"][self._rivalled]
        most = np.abs(np.vstack(orders)).max(axis=0)
        self._first, self._second = (np.ascontiguousarray((part + most).T, np.uint16) for part in orders)
        self._most = most.astype(np.int64)
        self._powers = np.empty((len(cycles), 2 * int(most.max()) + 1), np.complex64)
        self._factors = np.empty(len(band.bins), np.complex64)
        self.worst_loss = float(found["worst_loss"])
        """The share of the signal's power that is lost at the least favourable phases."""

    def factors(self, drift_rad: Array) -> Array:
        """Return complex64 (band,) for each drive's drift. The next call overwrites it."""
        _fill_factors(
            drift_rad, self._most, self._powers, self._first, self._second, self._rivalled, self._shares,
            self._factors,
        )  # fmt: skip
        return self._factors


def _strongest_products(band: Band, cycles: Array, swings: Array) -> Arrays:
    """Find each bin's two strongest products (bins, drives), and the second's share of their power."""
    scale = (_SEARCHED[len(cycles) - 1] / np.prod(swings)) ** (1 / len(cycles)) / 2
    ranges = [np.arange(-most, most + 1) for most in np.clip(scale * swings, 1, 2**14).astype(int)]
    axes = np.meshgrid(*ranges, indexing="ij", sparse=True)
    all_bins = np.asarray(sum(axis * count for axis, count in zip(axes, cycles, strict=True)))
    inside = np.nonzero((all_bins >= band.first) & (all_bins <= band.last))
    orders = np.stack([values[index] for values, index in zip(ranges, inside, strict=True)], axis=1)
    # The Langevin function's poles at +-i pi make its spectrum fall as exp(-pi order / swing).
    decay = 2 * math.pi * np.linalg.norm(orders / swings, axis=1)
    ranking = np.lexsort((decay, all_bins[inside]))
    orders, decay, places = orders[ranking], decay[ranking], all_bins[inside][ranking] - band.first
    filled, best, counts = np.unique(places, return_index=True, return_counts=True)
    following = best + (counts > 1)
    first, second = np.zeros((2, len(band.bins), len(cycles)), np.int16)
    shares, power = np.zeros((2, len(band.bins)))
    first[filled], second[filled] = orders[best], orders[following]
    ratio = np.exp(decay[best] - decay[following]) * (counts > 1)
    shares[filled], power[filled] = ratio / (1 + ratio), np.exp(-decay[best])
    loss = (4 * shares * (1 - shares)) @ power / max(power.sum(), 1e-300)
    return {"first": first, "second": second, "shares": shares, "worst_loss": np.array(loss)}


@compiled
def _fill_factors(
    drift: Array, most: Array, powers: Array, first: Array, second: Array, rivalled: Array, shares: Array,
    out: Array,
) -> None:  # fmt: skip
    for drive in range(len(drift)):
        step, power = np.exp(-1j * drift[drive]), np.exp(1j * drift[drive] * most[drive])
        for index in range(2 * most[drive] + 1):
            powers[drive, index] = power
            power *= step
        table, orders = powers[drive], first[drive]
        if drive:
            for n in range(len(out)):
                out[n] *= table[orders[n]]
        else:
            for n in range(len(out)):
                out[n] = table[orders[n]]
    for n in range(len(rivalled)):
        other = powers[0, second[0, n]]
        for drive in range(1, len(drift)):
            other *= powers[drive, second[drive, n]]
        out[rivalled[n]] += shares[n] * (other - out[rivalled[n]])


@compiled
def turn_and_correct(spectrum: Array, factors: Array, background: Array, gains: Array, out: Array) -> None:
    """Write (spectrum * factors - background) * gains in one pass. Gains are (channels, 1, band)."""
    for channel in range(out.shape[0]):
        for period in range(out.shape[1]):
            row, empty, gain = spectrum[channel, period], background[channel, period], gains[channel, 0]
            target = out[channel, period]
            for n in range(len(target)):
                target[n] = (row[n] * factors[n] - empty[n]) * gain[n]
