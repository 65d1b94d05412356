"""The background of a live run: taking one, loading one from a file, and going back to an earlier one."""

import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from app.loop.setup import Setup
from app.loop.status import StatusBoard
from config import Settings
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.files import open_scan
from recon.files.empty_bore import empty_bore_frames
from recon.scanner import Scanner
from recon.spectrum.background import StepAverage
from recon.spectrum.frame_delays import aligned_samples
from recon.spectrum.sample_check import looks_like_sample
from scanner_drivers.digitizer import Device

_DEFAULT_FRAMES = 10
# The mean of four frames adds 12 % to an image's noise, and that of one adds 41 %.
_DEFAULT_SWEEPS = 4
# How much longer a background may take to make up for lost frames.
_SPARE_SWEEPS = 4
# The present background and those that undo can bring back.
_KEPT = 4
# A recording stores the frames of its background, so those of a file stay in memory.
_LOADED_BYTES = 2**28
# Smaller time stamps count from the start of a scan, and not from 1970.
_EARLIEST_DATE_S = 1e9


@dataclass(frozen=True, eq=False)
class BackgroundRequest:
    """A request to take a background of this many frames. None means the default number."""

    frames: int | None = None

    def __post_init__(self) -> None:
        if self.frames is not None and self.frames < 1:
            raise InputError(f"A background of {self.frames} frames is empty. Ask for 1 or more.")


@dataclass(frozen=True, eq=False)
class Background:
    """The signal of the empty bore.

    Attributes
    ----------
    frames
        The frames that were averaged.
    means
        For each step of the sweep, float32 (channels, samples) in ADC counts.
    gains
        (channels,): the volts of one count.
    taken_s
        When it was measured, in seconds since 1970.
    path
        The file that it was loaded from, if any.
    """

    frames: tuple[Frame, ...]
    means: tuple[Array, ...]
    gains: Array
    taken_s: float
    path: Path | None = None

    @property
    def age_s(self) -> float:
        """Seconds since it was measured."""
        return max(0.0, time.time() - self.taken_s)

    def at_gains(self, gains: Array) -> "Background":
        """Convert the background to the counts of an ADC with other gains, in volts per count."""
        if np.allclose(gains, self.gains, atol=0):
            return self
        factors = (self.gains / gains).astype(np.float32)[:, None]
        frames = tuple(replace(frame, samples=frame.samples * factors) for frame in self.frames)
        return replace(self, frames=frames, means=tuple(mean * factors for mean in self.means), gains=gains)


class Taking:
    """Collects the frames of one background, in whole sweeps."""

    def __init__(self, request: BackgroundRequest, scanner: Scanner, is_simulated: bool) -> None:
        self._scanner, steps = scanner, scanner.trajectory.steps
        # The simulator takes a background before its first image, which should not be long in coming.
        frames = request.frames or max(_DEFAULT_FRAMES, 0 if is_simulated else _DEFAULT_SWEEPS * steps)
        self._wanted = math.ceil(frames / steps) * steps
        self.most_frames = self._wanted + (_SPARE_SWEEPS * steps if steps > 1 else 0)
        """How many frames `collect` reads at most."""

    def collect(self, frames: Iterator[Frame]) -> Background:
        """Read until there are enough frames and every step has one."""
        average, taken = StepAverage(self._scanner.trajectory.steps), list[Frame]()
        while len(taken) < self._wanted or len(average.covered) < average.steps:
            if len(taken) == self.most_frames:
                raise InputError(
                    f"After {len(taken)} frames, the background covers only {len(average.covered)} of the "
                    f"sweep's {average.steps} steps, because frames were lost. It was not used. Lower the "
                    "frame rate, and take it again."
                )
            taken.append(frame := replace(next(frames), is_background=True))
            average.add(frame.number, aligned_samples(frame, self._scanner))
        return Background(tuple(taken), average.means(), self._scanner.receiver.gains, time.time())


def read_background(path: Path, settings: Settings) -> Background:
    """Read a file's background frames, or all frames if it marks none. A long file gives its last."""
    scanner, average = settings.scanner, StepAverage(settings.scanner.trajectory.steps)
    with open_scan(path, settings.recon.files.replace(background_frames=()), scanner) as scan:
        indices = empty_bore_frames(scan, scanner, average.steps)
        most = max(_DEFAULT_SWEEPS * average.steps, _LOADED_BYTES // (4 * math.prod(scanner.frame_shape)))
        frames = tuple(replace(scan.frame(int(index)), is_background=True) for index in indices[-most:])
        gains = scan.scanner.receiver.gains
    for frame in frames:
        average.add(frame.number, aligned_samples(frame, scanner))
    if len(average.covered) < average.steps:
        raise InputError(
            f"The background {path} covers only {len(average.covered)} of the sweep's {average.steps} steps. "
            f"Use one of at least a whole sweep ({average.steps} frames)."
        )
    stamp_s = frames[-1].timestamp_s
    taken_s = stamp_s if stamp_s > _EARLIEST_DATE_S else path.stat().st_mtime
    return Background(frames, average.means(), gains, taken_s, path)


class Backgrounds:
    """The background in force and the few before it. Any thread may call. A change of source drops them."""

    def __init__(self, setup: Setup, board: StatusBoard) -> None:
        self._setup, self._board = setup, board
        self._lock = threading.RLock()
        # The connection that they belong to, and the backgrounds with the newest first.
        self._held: tuple[object, tuple[Background, ...]] = None, ()

    @property
    def current(self) -> Background | None:
        return next(iter(self._stack), None)

    @property
    def earlier(self) -> Background | None:
        return next(iter(self._stack[1:]), None)

    def attach(self, frame: Frame) -> Frame:
        """Give a live frame the background of its step."""
        background = self.current
        if background is None:
            return replace(frame, background=None, is_background=False)
        mean = background.means[frame.number % len(background.means)]
        return replace(frame, background=mean, background_frames=background.frames, is_background=False)

    def looks_like_sample(self) -> bool:
        """Whether the newest background has tracer signal that any of the earlier ones lacks."""
        scanner, stack = self._setup.source.settings.scanner, self._stack
        if len(stack) < 2 or stack[0].means[0].shape != scanner.frame_shape:
            return False
        return any(looks_like_sample(stack[0].means, other.means, scanner) for other in stack[1:])

    def adopt(self, background: Background, connection: object) -> None:
        """Put a background in force, unless the source has changed since it was taken."""
        with self._lock:
            if connection is self._setup.connection:
                self._hold(connection, (background, *self._stack)[:_KEPT])

    def load(self, path: Path) -> None:
        self.check_is_live()
        connection = self._setup.connection
        background = read_background(path, self._setup.source.settings)
        with self._lock:
            device = self._board.current.device
            gains = _gains(device, self._setup.source.settings.scanner)
            self.adopt(background.at_gains(gains), connection)

    def undo(self) -> None:
        with self._lock:
            if not (stack := self._stack):
                raise InputError("There is no background to undo. Take one first.")
            self._hold(self._held[0], stack[1:])

    def follow_gains(self, device: Device, scanner: Scanner) -> None:
        """If a device opens with other gains, drop measured backgrounds and rescale loaded ones."""
        gains = _gains(device, scanner)
        with self._lock:
            if not np.allclose(gains, scanner.receiver.gains, atol=0):
                self._hold(self._held[0], tuple(one.at_gains(gains) for one in self._stack if one.path))

    def check_is_live(self) -> None:
        if self._setup.source.replay:
            raise InputError("A replay uses the background frames of its file. Go back to a scanner first.")

    @property
    def _stack(self) -> tuple[Background, ...]:
        connection, stack = self._held
        return stack if connection is self._setup.connection else ()

    def _hold(self, connection: object, stack: tuple[Background, ...]) -> None:
        self._held = connection, stack
        self._board.amend(has_background=bool(self._stack))


def _gains(device: Device | None, scanner: Scanner) -> Array:
    known = device.volts_per_count if device else None
    return np.broadcast_to(known or scanner.receiver.gains, scanner.receiver.channels)
