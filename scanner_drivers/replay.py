"""A stored scan, played as if it were a digitizer."""

import time
from dataclasses import replace
from functools import lru_cache

import numpy as np

from recon.arrays import Array
from recon.corrections.background import BackgroundRuns
from recon.files import Scan
from recon.frame import Frame
from scanner_drivers.digitizer import Device, EndOfFrames

# Files may hold thousands of frames a second; the eye needs them slower.
_SHORTEST_INTERVAL_S = 1 / 50


class Replay:
    """Gives the foreground frames in the order they were acquired, each with its background.

    The scan stays open for another run; whoever opened it closes it.
    """

    def __init__(self, scan: Scan, paced: bool = False, loops: bool = False) -> None:
        self.scan, self.paced, self.loops = scan, paced, loops
        self.background_timing = "mean"
        order = np.argsort(scan.acquisition_order, kind="stable")
        self.frames: Array = order[~scan.is_background[order]]
        """Where each foreground frame is stored."""
        self.position = 0
        """Which of them comes next."""
        stamps = scan.timestamps_s
        in_order = stamps is not None and bool((np.diff(stamps[order]) > 0).all())
        self._times = stamps if stamps is not None and in_order else scan.acquisition_order
        self._backgrounds = BackgroundRuns(scan.is_background, self._times)
        self._run_mean = lru_cache(maxsize=2)(self._read_run_mean)
        self._blend = lru_cache(maxsize=1)(self._blend_runs)
        self._due_s = 0.0

    def open(self) -> Device:
        return Device(self.scan.path.name)

    def start(self, frames: int | None = None) -> None:
        self.position %= len(self.frames)
        self._due_s = time.perf_counter()

    def read(self, timeout_s: float) -> Frame | None:
        if self.position >= len(self.frames):
            if not self.loops:
                raise EndOfFrames
            self.position = 0
        if self.paced:
            wait_s = self._due_s - time.perf_counter()
            time.sleep(min(max(wait_s, 0), timeout_s))
            if wait_s > timeout_s:
                return None
            self._due_s += max(self.scan.scanner.interval_s, _SHORTEST_INTERVAL_S) - min(wait_s, 0)
        index = int(self.frames[self.position])
        self.position += 1
        frame = self.scan.frame(index)
        return replace(frame, background=self._background(index), received_s=time.perf_counter())

    def stop(self) -> None:
        """Nothing runs between two reads."""

    def close(self) -> None:
        """The scan is its opener's."""

    def _background(self, index: int) -> Array | None:
        if self.scan.is_background_corrected:
            return None
        shares = self._backgrounds.weights(self._times[index], self.background_timing)
        return self._blend(tuple((int(run), float(shares[run])) for run in np.flatnonzero(shares)))

    def _blend_runs(self, shares: tuple[tuple[int, float], ...]) -> Array | None:
        if not shares:
            return None
        return np.asarray(sum(share * self._run_mean(run) for run, share in shares), np.float32)

    def _read_run_mean(self, run: int) -> Array:
        indices = self._backgrounds.runs[run]
        return np.asarray(sum(self.scan.frame(int(n)).samples.astype(float) for n in indices) / len(indices))
