"""The background of each frame of a stored scan, from the scan's own empty-bore frames."""

import bisect
from functools import cached_property, lru_cache

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.files import Scan
from recon.files.recording.timeline import read_timeline, usable_backgrounds
from recon.spectrum.background import BackgroundRuns, warn_of_missing_steps
from recon.spectrum.frame_delays import aligned_samples

_Shares = tuple[tuple[tuple[int, ...], float], ...]
"""Groups of stored frames, each with the weight of its mean."""


class ReplayBackground:
    """Serves each frame from the background frames of its own step of the sweep.

    A step that has none is served by all background frames, and a warning says so.
    """

    def __init__(self, scan: Scan, steps: int) -> None:
        self._scan, self.steps = scan, steps
        order, stamps = np.argsort(scan.acquisition_order, kind="stable"), scan.timestamps_s
        in_order = stamps is not None and bool((np.diff(stamps[order]) > 0).all())
        self._times = stamps if stamps is not None and in_order else scan.acquisition_order
        numbers = np.arange(scan.frame_count) if scan.frame_numbers is None else scan.frame_numbers
        self._step_of = numbers.astype(np.int64) % steps
        # A recording knows which frames were subtracted: the last of two backgrounds in a row, or none.
        self._subtracted = read_timeline(scan).backgrounds
        self._subtracted_from = [frame for frame, _, _ in self._subtracted]
        self._has_warned = False
        self._has_any = bool(scan.is_background.any()) and not scan.is_background_corrected
        self._last_served: dict[int, tuple[object, Array | None]] = {}
        """For each step, its last background, with all that this depended on."""
        self._mean = lru_cache(maxsize=2 * steps)(self._read_mean)
        self._blend = lru_cache(maxsize=steps)(self._blend_means)
        self._frames = lru_cache(maxsize=1)(self._read_frames)

    def of_frame(self, index: int, timing: str) -> Array | None:
        """The float32 (channels, samples) to subtract from a stored frame. Equal ones are the same object."""
        if not self._has_any:
            return None
        step, entry = int(self._step_of[index]), bisect.bisect(self._subtracted_from, index)
        is_steady = timing == "mean" or (timing == "latest" and entry)
        key, last = (timing, entry, None if is_steady else index), self._last_served.get(step)
        if last is None or last[0] != key:
            self._last_served[step] = last = key, self._blend(self._shares(index, step, timing))
        return last[1]

    def frames_behind(self, index: int, timing: str) -> tuple[Frame, ...]:
        """The background frames, of all steps, that are in force at a stored frame."""
        shares = (self._shares(index, step, timing) for step in range(self.steps))
        return self._frames(frozenset(one for share in shares for group, _ in share for one in group))

    @cached_property
    def _runs(self) -> tuple[BackgroundRuns, dict[int, BackgroundRuns]]:
        """The runs of background frames that were not undone: of all steps, and of each step."""
        usable = usable_backgrounds(self._scan)
        pooled = BackgroundRuns(usable, self._times)
        steps = np.unique(self._step_of[usable])
        return pooled, {int(step): pooled.only(self._step_of == step) for step in steps}

    def _shares(self, index: int, step: int, timing: str) -> _Shares:
        if not self._has_any:
            return ()
        if timing == "latest" and (entry := bisect.bisect(self._subtracted_from, index)):
            _, start, stop = self._subtracted[entry - 1]
            return self._recorded_shares(np.arange(start, stop), step) if start < stop else ()
        pooled, by_step = self._runs
        if not by_step:
            return ()
        self._warn_once(len(by_step))
        runs = by_step.get(step, pooled)
        weights = runs.weights(self._times[index], timing)
        return tuple((tuple(runs.runs[run].tolist()), float(weights[run])) for run in np.flatnonzero(weights))

    def _recorded_shares(self, indices: Array, step: int) -> _Shares:
        steps = self._step_of[indices]
        covered = len(np.unique(steps))
        self._warn_once(covered)
        # Older recordings may hold less than a sweep. Live, the mean of all then served every step.
        group = indices[steps == step] if covered == self.steps else indices
        return ((tuple(group.tolist()), 1.0),)

    def _warn_once(self, covered: int) -> None:
        if covered < self.steps and not self._has_warned:
            self._has_warned = True
            warn_of_missing_steps(f"The background in {self._scan.path}", covered, self.steps)

    def _blend_means(self, shares: _Shares) -> Array | None:
        if not shares:
            return None
        return np.asarray(sum(weight * self._mean(group) for group, weight in shares), np.float32)

    def _read_mean(self, group: tuple[int, ...]) -> Array:
        total = np.zeros(self._scan.scanner.frame_shape)
        for index in group:
            total += aligned_samples(self._scan.frame(index), self._scan.scanner)
        return (total / len(group)).astype(np.float32)

    def _read_frames(self, indices: frozenset[int]) -> tuple[Frame, ...]:
        return tuple(self._scan.frame(index) for index in sorted(indices))
