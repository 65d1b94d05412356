"""A stored scan, played as if it were a digitizer."""

import bisect
import time
from collections import deque
from dataclasses import replace
from functools import lru_cache

import numpy as np

from recon.arrays import Array
from recon.corrections.alignment import aligned_samples
from recon.corrections.background import BackgroundRuns
from recon.files import Scan
from recon.files.matching import check_background
from recon.files.recording.timeline import read_timeline
from recon.frame import Frame
from scanner_drivers.digitizer import Device, EndOfFrames

# Files may hold thousands of frames a second; the eye needs them slower.
_SHORTEST_INTERVAL_S = 1 / 50

_Shares = tuple[tuple[int, float], ...]
"""Runs of background frames, each with its weight."""


def _mean(scan: Scan, indices: Array) -> Array:
    total = np.zeros(scan.scanner.frame_shape)
    for index in indices:
        total += aligned_samples(scan.frame(int(index)), scan.scanner)
    return total / len(indices)


class Replay:
    """Gives the foreground frames in the order they were acquired, each with its background.

    The scan stays open for another run; whoever opened it closes it.
    """

    def __init__(self, scan: Scan, paced: bool = False, loops: bool = False) -> None:
        self.scan, self.paced, self.loops = scan, paced, loops
        self.background_timing = "mean"
        order = np.argsort(scan.acquisition_order, kind="stable")
        self.frames: Array = order[~scan.is_background[order]]
        """Where each foreground frame is stored. An index into this is a frame's place."""
        self.position = 0
        """The place that comes next."""
        stamps = scan.timestamps_s
        in_order = stamps is not None and bool((np.diff(stamps[order]) > 0).all())
        self._times = stamps if stamps is not None and in_order else scan.acquisition_order
        self._backgrounds = BackgroundRuns(scan.is_background, self._times)
        # A recording knows which frames were subtracted: the last of two backgrounds in a row, or none.
        subtracted = read_timeline(scan).backgrounds
        self._subtracted_from = [frame for frame, _, _ in subtracted]
        self._runs = [*self._backgrounds.runs, *(np.arange(start, stop) for _, start, stop in subtracted)]
        self._run_mean = lru_cache(maxsize=2)(self._read_run_mean)
        self._blend = lru_cache(maxsize=1)(self._blend_runs)
        self._run_frames = lru_cache(maxsize=1)(self._read_runs)
        self._last_shares: _Shares = ()
        self._other_background: Array | None = None
        self._jumps: deque[range] = deque(maxlen=1)
        self._hurried = 0
        self._due_s = 0.0

    def frame(self, place: int) -> Frame:
        """Any foreground frame, with its background."""
        index = int(self.frames[place])
        if self._other_background is not None:
            return replace(self.scan.frame(index), background=self._other_background)
        self._last_shares = self._shares(index)
        return replace(self.scan.frame(index), background=self._blend(self._last_shares))

    def use_background(self, empty: Scan) -> None:
        """In place of the scan's own: the mean of another's background frames, or of all if it has none."""
        check_background(self.scan, empty)
        marked = np.flatnonzero(empty.is_background)
        mean = _mean(empty, marked if len(marked) else np.arange(empty.frame_count))
        gains = empty.scanner.receiver.gains / self.scan.scanner.receiver.gains
        self._other_background = (mean * gains[:, None]).astype(np.float32)

    @property
    def background_frames(self) -> tuple[Frame, ...]:
        """Those that went into the background of the last frame."""
        return self._run_frames(self._last_shares)

    def seek(self, place: int, steps: int = 1) -> int:
        """From any thread: go on at this place. Where an image is made of `steps` frames, those before it
        come first, unpaced. Gives how many frames it takes until the place has been read."""
        place = min(max(place, 0), len(self.frames) - 1)
        self._jumps.append(jump := range(max(0, place + 1 - steps), place + 1))
        return len(jump)

    def open(self) -> Device:
        return Device(self.scan.path.name)

    def start(self, frames: int | None = None) -> None:
        self.position %= len(self.frames)
        self._due_s = time.perf_counter()

    def read(self, timeout_s: float) -> Frame | None:
        if self._jumps:
            jump = self._jumps.pop()
            self.position, self._hurried = jump.start, len(jump)
        if self.position >= len(self.frames):
            if not self.loops:
                raise EndOfFrames
            self.position = 0
        if self.paced:
            wait_s = 0.0 if self._hurried else self._due_s - time.perf_counter()
            time.sleep(min(max(wait_s, 0), timeout_s))
            if wait_s > timeout_s:
                return None
            start_s = self._due_s if wait_s > 0 else time.perf_counter()
            self._due_s = start_s + max(self.scan.scanner.interval_s, _SHORTEST_INTERVAL_S)
        self._hurried = max(0, self._hurried - 1)
        self.position += 1
        return replace(self.frame(self.position - 1), received_s=time.perf_counter())

    def stop(self) -> None:
        """Nothing runs between two reads."""

    def close(self) -> None:
        """The scan is its opener's."""

    def _shares(self, index: int) -> _Shares:
        if self.scan.is_background_corrected:
            return ()
        if self.background_timing == "latest" and (entry := bisect.bisect(self._subtracted_from, index)):
            run = len(self._backgrounds.runs) + entry - 1
            return ((run, 1.0),) if len(self._runs[run]) else ()
        shares = self._backgrounds.weights(self._times[index], self.background_timing)
        return tuple((int(run), float(shares[run])) for run in np.flatnonzero(shares))

    def _blend_runs(self, shares: _Shares) -> Array | None:
        if not shares:
            return None
        return np.asarray(sum(share * self._run_mean(run) for run, share in shares), np.float32)

    def _read_run_mean(self, run: int) -> Array:
        return _mean(self.scan, self._runs[run])

    def _read_runs(self, shares: _Shares) -> tuple[Frame, ...]:
        return tuple(self.scan.frame(int(index)) for run, _ in shares for index in self._runs[run])
