"""A stored scan, played as if it were a digitizer."""

import time
from collections import deque
from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.files import Scan
from recon.files.empty_bore import empty_bore_frames
from recon.files.period_averaging import with_periods_of
from recon.spectrum.background import StepAverage, warn_of_missing_steps
from recon.spectrum.frame_delays import aligned_samples
from scanner_drivers.digitizer import Device, EndOfFrames
from scanner_drivers.replay_background import ReplayBackground

# Files may hold thousands of frames a second; the eye needs them slower.
_SHORTEST_INTERVAL_S = 1 / 50


class Replay:
    """A `Digitizer` that plays a scan's foreground frames in acquisition order, each with its background.

    The scan stays open for another run; whoever opened it closes it.
    """

    def __init__(self, scan: Scan, paced: bool = False, loops: bool = False) -> None:
        self.scan, self.paced, self.loops = scan, paced, loops
        self.background_timing = "mean"
        order = np.argsort(scan.acquisition_order, kind="stable")
        self.frames: Array = order[~scan.is_background[order]]
        """The stored index of each foreground frame. An index into this array is a frame's place."""
        self.position = 0
        """The place of the next frame."""
        self._own = ReplayBackground(scan, scan.scanner.trajectory.steps)
        self._other: tuple[Array, ...] = ()
        self._last_served: tuple[int, str] | None = None
        self._jumps: deque[range] = deque(maxlen=1)
        self._hurried = 0
        self._due_s = 0.0

    @property
    def steps(self) -> int:
        """The length of a sweep. Set it where the settings know it and the file does not."""
        return self._own.steps

    @steps.setter
    def steps(self, steps: int) -> None:
        if steps != self._own.steps:
            self._own = ReplayBackground(self.scan, steps)

    def frame(self, place: int) -> Frame:
        """Read the foreground frame at a place, with the background of its step."""
        index = int(self.frames[place])
        frame = self.scan.frame(index)
        if self._other:
            return replace(frame, background=self._other[frame.number % len(self._other)])
        self._last_served = index, self.background_timing
        return replace(frame, background=self._own.of_frame(*self._last_served))

    def use_background(self, empty: Scan) -> None:
        """Subtract another scan's background frames, or all its frames if it marks none, step by step."""
        average, empty = StepAverage(self.steps), with_periods_of(empty, self.scan.scanner)
        for index in empty_bore_frames(empty, self.scan, self.steps):
            frame = empty.frame(int(index))
            average.add(frame.number, aligned_samples(frame, empty.scanner))
        warn_of_missing_steps(f"The background {empty.path}", len(average.covered), self.steps)
        gains = empty.scanner.receiver.gains / self.scan.scanner.receiver.gains
        self._other = tuple((mean * gains[:, None]).astype(np.float32) for mean in average.means())

    @property
    def background_frames(self) -> tuple[Frame, ...]:
        """The scan's background frames, of all steps, that were in force at the last frame."""
        return self._own.frames_behind(*self._last_served) if self._last_served else ()

    def seek(self, place: int, steps: int = 1) -> int:
        """Jump to a place, from any thread. Return how many frames are read up to and including it.

        If an image is made of `steps` frames, the frames before the place are played first, unpaced.
        """
        place = min(max(place, 0), len(self.frames) - 1)
        self._jumps.append(jump := range(max(0, place + 1 - steps), place + 1))
        return len(jump)

    def open(self) -> Device:
        """Return a device named after the file."""
        return Device(self.scan.path.name)

    def start(self, frames: int | None = None) -> None:
        """Resume playing, from the beginning if the end was reached. `frames` is not used."""
        self.position %= len(self.frames)
        self._due_s = time.perf_counter()

    def read(self, timeout_s: float) -> Frame | None:
        """Return the next frame, or None if it is not due in time. Raise `EndOfFrames` after the last."""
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
        """Do nothing, since nothing runs between two reads."""

    def close(self) -> None:
        """Do nothing: whoever opened the scan closes it."""
