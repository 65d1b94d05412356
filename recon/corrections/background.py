"""Which empty-bore frames stand for the background at the time of another frame."""

import numpy as np

from recon.arrays import Array


class BackgroundRuns:
    """Background frames, grouped into the runs in which they were acquired one after the other."""

    def __init__(self, is_background: Array, times: Array) -> None:
        order = np.argsort(times, kind="stable")
        breaks = np.flatnonzero(np.diff(is_background[order].astype(int))) + 1
        self.runs: list[Array] = [
            run for run in np.split(order, breaks) if len(run) and is_background[run[0]]
        ]
        self._times = np.array([times[run].mean() for run in self.runs])

    def weights(self, time: float, timing: str) -> Array:
        """The share of each run's mean. Outside the runs, interpolation holds the nearest."""
        count = len(self.runs)
        if timing == "mean" or not count:
            sizes = np.array([len(run) for run in self.runs], float)
            return np.asarray(sizes / max(sizes.sum(), 1.0))
        if timing == "latest":
            return np.asarray(np.arange(count) == np.searchsorted(self._times, time) - 1, float)
        place = np.interp(time, self._times, np.arange(count))
        shares: Array = np.maximum(1 - np.abs(np.arange(count) - place), 0)
        return shares
