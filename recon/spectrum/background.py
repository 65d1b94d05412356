"""Averaging empty-bore frames, and choosing those that serve as another frame's background.

Dirt that is fixed in the bore looks different from each slice or angle, so each step of a sweep has a
background of its own. Frame n is step n modulo the number of steps.
"""

import copy
import logging
from collections import Counter
from collections.abc import Collection

import numpy as np

from recon.core.arrays import Array

_log = logging.getLogger(__name__)


class StepAverage:
    """The mean of frames for each step of a sweep, added up one frame at a time."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self._totals: dict[int, Array] = {}
        self._counts: Counter[int] = Counter()

    def add(self, number: int, samples: Array) -> None:
        """Add the (channels, samples) of the frame with this number."""
        step = number % self.steps
        if step not in self._totals:
            self._totals[step] = np.zeros(samples.shape)
        self._totals[step] += samples
        self._counts[step] += 1

    @property
    def covered(self) -> Collection[int]:
        """The steps that have a frame."""
        return self._totals.keys()

    def means(self) -> tuple[Array, ...]:
        """A float32 mean for each step. A step without a frame gets the mean of all frames."""
        own = {step: (total / self._counts[step]).astype(np.float32) for step, total in self._totals.items()}
        if len(own) < self.steps:
            pooled = np.asarray(sum(self._totals.values()) / self._counts.total(), np.float32)
            own = dict.fromkeys(range(self.steps), pooled) | own
        return tuple(own[step] for step in range(self.steps))


def warn_of_missing_steps(what: str, covered: int, steps: int) -> None:
    """Log a warning if the background named by `what` covers fewer than all steps of the sweep."""
    if covered < steps:
        _log.warning(
            "%s covers only %d of the sweep's %d steps, so signal from dirt in the bore may stay in the "
            "image. Take a background of at least one whole sweep (%d frames).",
            what, covered, steps, steps,
        )  # fmt: skip


class BackgroundRuns:
    """Background frames, grouped into the runs in which they were acquired one after the other."""

    def __init__(self, is_background: Array, times: Array) -> None:
        order = np.argsort(times, kind="stable")
        breaks = np.flatnonzero(np.diff(is_background[order].astype(int))) + 1
        self.runs: list[Array] = [
            run for run in np.split(order, breaks) if len(run) and is_background[run[0]]
        ]
        self._frame_times = times
        self._times = np.array([times[run].mean() for run in self.runs])

    def only(self, is_wanted: Array) -> "BackgroundRuns":
        """Return the same runs with only the frames that a mask selects, such as those of one step."""
        part = copy.copy(self)
        part.runs = [run[is_wanted[run]] for run in self.runs if is_wanted[run].any()]
        part._times = np.array([self._frame_times[run].mean() for run in part.runs])
        return part

    def weights(self, time: float, timing: str) -> Array:
        """Return each run's weight at `time`. Outside the runs, interpolation holds the nearest."""
        count = len(self.runs)
        if timing == "mean" or not count:
            sizes = np.array([len(run) for run in self.runs], float)
            return np.asarray(sizes / max(sizes.sum(), 1.0))
        if timing == "latest":
            return np.asarray(np.arange(count) == np.searchsorted(self._times, time) - 1, float)
        place = np.interp(time, self._times, np.arange(count))
        shares: Array = np.maximum(1 - np.abs(np.arange(count) - place), 0)
        return shares
