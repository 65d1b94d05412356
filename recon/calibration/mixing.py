"""Convert between frequencies and mixing factors: f = mx fx + my fy + mz fz."""

from collections.abc import Sequence

import numpy as np

from recon.core.errors import InputError
from recon.scanner import Scanner

_HIGHEST = 100


def mixed_frequency_hz(scanner: Scanner, factors: Sequence[int]) -> float:
    """Return the frequency that has these mixing factors."""
    drives = scanner.trajectory.drive_frequencies_hz
    if len(factors) != len(drives):
        raise InputError(f"This scanner has {len(drives)} drive frequencies. Give a whole factor for each.")
    return abs(float(np.dot(factors, drives)))


def mixing_factors(scanner: Scanner, frequency_hz: float) -> tuple[int, ...] | None:
    """Return the lowest-order mixing factors that fall into a frequency's bin, or None."""
    drives = scanner.trajectory.drive_frequencies_hz
    if not 1 <= len(drives) <= 3:
        return None
    free = (
        np.indices([2 * _HIGHEST + 1] * (len(drives) - 1) + [1]).reshape(len(drives), -1).T[:, :-1] - _HIGHEST
    )
    factors = np.c_[free, np.round((frequency_hz - free @ np.array(drives[:-1])) / drives[-1])].astype(int)
    factors = factors[np.abs(factors @ np.array(drives) - frequency_hz) <= scanner.bin_width_hz / 2]
    return tuple(factors[np.abs(factors).sum(axis=1).argmin()].tolist()) if len(factors) else None
