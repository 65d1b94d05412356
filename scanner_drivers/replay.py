"""A stored scan, played as if it were a digitizer."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import chain

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.files import Scan
from recon.files.empty_bore import empty_bore_frames
from recon.files.period_averaging import with_periods_of
from recon.spectrum.background import StepAverage, warn_of_missing_steps
from recon.spectrum.frame_delays import aligned_samples
from scanner_drivers.digitizer import Device, EndOfFrames
from scanner_drivers.frame_choice import FrameChoice, Played
from scanner_drivers.replay_background import ReplayBackground

_log = logging.getLogger(__name__)
# Files may hold thousands of frames a second; the eye needs them slower.
_SHORTEST_INTERVAL_S = 1 / 50


class _Filler(Frame):
    """A frame that is played only to complete the sweep of a later one."""


class Replay:
    """A `Digitizer` that plays a scan's foreground frames in acquisition order, each with its background.

    A `choice` selects and averages them. The scan stays open for another run; whoever opened it closes it.
    """

    def __init__(
        self, scan: Scan, paced: bool = False, loops: bool = False, choice: FrameChoice | None = None
    ) -> None:
        self.scan, self.paced, self.loops, self.choice = scan, paced, loops, choice or FrameChoice()
        self.background_timing = "mean"
        order = np.argsort(scan.acquisition_order, kind="stable")
        self._foreground: Array = order[~scan.is_background[order]]
        self._selected = self.choice.selected(len(self._foreground), scan.path)
        self.frames = self._foreground
        """For each place, the stored index of the frame that is played, or of the first in its mean."""
        self.position = 0
        """The place of the next frame."""
        self._own = ReplayBackground(scan, scan.scanner.trajectory.steps)
        self._other: tuple[Array, ...] = ()
        self._last_served: tuple[int, str] | None = None
        self._jumps: deque[range] = deque(maxlen=1)
        self._hurried = 0
        self._due_s = 0.0
        self._has_warned = False
        self._plan()

    def _plan(self) -> None:
        self._played: list[Played] = []
        if self.choice == FrameChoice():
            return
        numbers = self.scan.frame_numbers
        numbers = self._foreground if numbers is None else numbers[self._foreground].astype(np.int64)
        self._played = self.choice.plan(self._selected, (numbers % self.steps).tolist(), self.steps)
        self.frames = self._foreground[[played.members[0] for played in self._played]]

    @property
    def stride(self) -> int:
        """How many of the scan's frames lie between two images."""
        return self._selected.step * (self.choice.average or len(self._selected))

    def places(self, frames: range) -> range:
        """Return the places of the images whose last frame is among these foreground frames."""
        if not self._played:
            return frames
        return range(*np.searchsorted([played.last for played in self._played], [frames.start, frames.stop]))

    @staticmethod
    def ends_image(frame: Frame) -> bool:
        """Whether the image after a played frame was asked for, or the frame only fills a sweep's step."""
        return not isinstance(frame, _Filler)

    @property
    def steps(self) -> int:
        """The length of a sweep. Set it where the settings know it and the file does not."""
        return self._own.steps

    @steps.setter
    def steps(self, steps: int) -> None:
        if steps != self._own.steps:
            self._own = ReplayBackground(self.scan, steps)
            self._plan()

    def frame(self, place: int) -> Frame:
        """Read the frame at a place, with the background of its step."""
        if not self._played:
            return self._stored(int(self.frames[place]))
        members, _, ends_image = self._played[place]
        indices = self._foreground[list(members)].tolist()
        frame = self._stored(indices[0]) if self.choice.average == 1 else self._mean(indices)
        return frame if ends_image else _Filler(*(getattr(frame, field.name) for field in fields(frame)))

    def _mean(self, indices: Sequence[int]) -> Frame:
        """Average frames, and also their backgrounds. The mean has the number and time of the first."""
        first, scanner = self._stored(indices[0]), self.scan.scanner
        samples, background = np.zeros((2, *scanner.frame_shape))
        is_clipped, shares_background = False, True
        for frame in chain([first], map(self._stored, indices[1:])):
            samples += aligned_samples(frame, scanner)
            is_clipped |= frame.is_clipped
            shares_background &= frame.background is first.background
            if frame.background is not None:
                background += frame.background
        return replace(
            first,
            samples=(samples / len(indices)).astype(np.float32),
            background=first.background if shares_background else (background / len(indices)).astype("f4"),
            delay_s=0.0,
            clipped=is_clipped,
        )

    def _stored(self, index: int) -> Frame:
        frame = self.scan.frame(index)
        if self._other:
            return replace(frame, background=self._other[frame.number % len(self._other)])
        self._last_served = index, self.background_timing
        background = self._own.of_frame(*self._last_served)
        return frame if background is frame.background else replace(frame, background=background)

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
        """Return a device named after the file. Warn if the last image averages too few frames."""
        count, size = len(self._selected), self.choice.average or 1
        if count % size and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "--average %d does not divide the %d frames taken from %s: the last image averages %d.",
                size, count, self.scan.path.name, count % size,
            )  # fmt: skip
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

    def is_frame_waiting(self) -> bool:
        """Return whether `read` would give a frame at once."""
        return not self.paced and self.position < len(self.frames)

    def stop(self) -> None:
        """Do nothing, since nothing runs between two reads."""

    def close(self) -> None:
        """Do nothing: whoever opened the scan closes it."""
