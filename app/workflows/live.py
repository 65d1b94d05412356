"""Live acquisition for scripts and for `fieldfree run`: a scanner that gives images and can record."""

import logging
import os
import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np

import config
from app.loop import Runner, Snapshot
from app.workflows import headless
from app.workflows.illustrative_chain import illustrative_chain_warning
from app.workflows.images import FrameClock, Image, Images
from app.workflows.mismatches import filter_delay_warning, outdated_alignment_warning
from app.workflows.recording.recorder import Recorder
from app.workflows.recording.recording import Recording
from app.workflows.request import ImagingOptions, Source, imaging_request
from app.workflows.signals import Signals
from config.documents import Overrides
from config.sources import warn_of_unused_by_source
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from scanner_drivers.digitizer import Origin
from scanner_drivers.replay import Replay

_log = logging.getLogger(__name__)
_WAITING_BYTES = 2**28


class _Waiting:
    """The images that a script has yet to take. When they fill 256 MB, the oldest go.

    Only a source that loses nothing by waiting, such as a file, is held back instead.
    """

    def __init__(self, holds_back: bool) -> None:
        self._holds_back = holds_back
        self._snapshots: deque[Snapshot] = deque()
        self._changed = threading.Condition()
        self._is_closed = False
        self.dropped = 0

    def add(self, snapshot: Snapshot) -> None:
        if snapshot.is_redo or not Replay.ends_image(snapshot.frame):
            return
        room = max(1, _WAITING_BYTES // (snapshot.image.nbytes + snapshot.frame.samples.nbytes))
        with self._changed:
            if self._holds_back:
                self._changed.wait_for(lambda: len(self._snapshots) < room or self._is_closed)
            self._snapshots.append(snapshot)
            while len(self._snapshots) > room:
                self._snapshots.popleft()
                self.dropped += 1
            self._changed.notify_all()

    def take(self, timeout_s: float) -> Snapshot | None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._snapshots, timeout_s):
                return None
            self._changed.notify_all()
            return self._snapshots.popleft()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()


def _whole(frames: float | None) -> int | None:
    """Accept a count such as 1e3, or one of NumPy's."""
    if frames is not None and not (isinstance(frames, Real) and float(frames).is_integer()):
        raise InputError(f"frames is {frames!r}. Give a whole number.")
    return None if frames is None else int(frames)


class LiveScanner:
    """A scanner, or a replayed scan, that is ready to image. `fieldfree.live` makes it.

    Attributes
    ----------
    runner : app.loop.Runner
        The loop underneath, for sinks and status.
    recording : Recording or None
        The newest recording. Its `path` is the file's real name, which is numbered if the one asked for
        was taken.
    """

    def __init__(self, settings: config.Settings, replay: Replay | None = None) -> None:
        warn_of_unused_by_source(settings, [replay.scan.path if replay else None])
        if not replay and (warning := illustrative_chain_warning(settings)):
            _log.warning("%s", warning)
        self.runner = Runner(settings, replay)
        self._recorder = Recorder(self.runner)
        self.recording: Recording | None = None
        self._waiting: _Waiting | None = None
        self._raised: BaseException | None = None
        self._is_closed = False

    @property
    def settings(self) -> config.Settings:
        """The settings in force."""
        return self.runner.settings

    def record(self, path: str | os.PathLike[str], notes: str = "", frames: int | None = None) -> None:
        """Write every raw frame from now on to an MDF file, until the scanner is closed.

        Parameters
        ----------
        path : str or Path
            The file. If the name is taken, the next free number is added to it.
        notes : str
            Text to store with it.
        frames : int, optional
            How many frames will come, so that too small a disk is refused at once.
        """
        self._check_is_open()
        self.recording = self._recorder.start(Path(path).expanduser(), notes, frames)

    def take_background(self, frames: int | None = None, progress: Progress = silent) -> None:
        """Average frames of the empty bore, and subtract them from then on. Returns when that is done.

        Parameters
        ----------
        frames : int, optional
            How many frames to average, rounded up to whole sweeps.
        progress : callable, optional
            Called with a label and a fraction from 0 to 1.
        """
        if self._waiting:
            raise InputError(
                "A background needs an empty bore. Take it before or after a loop over images()."
            )
        self._check_is_open()
        headless.take_background(self.runner, _whole(frames), progress)

    def change(self, overrides: Overrides) -> None:
        """Change settings, also during a run. The old ones stay in force until the new are prepared.

        Parameters
        ----------
        overrides : dict or list of str
            Values by dotted key, such as ``{"recon.wiener_noise": 0.02}``.
        """
        before, replay = self.settings, self.runner.replay
        after, scan = config.change(before, overrides), replay.scan if replay else None
        if warning := outdated_alignment_warning(before.scanner, after.scanner):
            _log.warning("%s", warning)
        if (warning := filter_delay_warning(after, scan)) and warning != filter_delay_warning(before, scan):
            _log.warning("%s", warning)
        self.runner.apply(after)

    def images(self, frames: int | None = None) -> Iterator[Image]:
        """Start the scanner, and give its images in order as they are made. Leaving the loop stops it.

        A scanner does not wait for the loop's body. If the body or the method falls far behind, images are
        skipped with a warning; a recording still gets every frame.

        Parameters
        ----------
        frames : int, optional
            How many frames to acquire. Without it, the run goes on until the loop is left or a replay ends.

        Yields
        ------
        Image
        """
        clock = FrameClock()
        self._check_makes_image()
        with closing(self._snapshots(frames, "images")) as snapshots:
            for snapshot in snapshots:
                if not snapshot.has_image:
                    self._check_makes_image()
                    continue
                yield self._image(snapshot, clock)

    def signals(self, frames: int | None = None) -> Iterator[Signals]:
        """Start the scanner, and give its raw frames in order. Leaving the loop stops it.

        This works with every method. With ``method="none"`` only the sample rate and the frame's length
        need to be known. Frames are skipped as images are in `images`.

        Parameters
        ----------
        frames : int, optional
            How many frames to acquire. Without it, the run goes on until the loop is left or a replay ends.

        Yields
        ------
        Signals
            With `volts` (channels, samples), `times_s`, `spectrum()` and `readings()`.
        """
        with closing(self._snapshots(frames, "frames")) as snapshots:
            for snapshot in snapshots:
                yield Signals(snapshot, self.runner.status.device)

    def _check_is_open(self) -> None:
        if self._is_closed:
            raise InputError("The scanner is closed. Use it inside the block of `with fieldfree.live(...)`.")

    def _check_makes_image(self) -> None:
        if not self.settings.makes_image:
            raise InputError(
                f"The method '{self.settings.recon.method}' makes no image. Loop over signals() instead of "
                "images(), or choose another method."
            )

    def _snapshots(self, frames: int | None, name: str) -> Generator[Snapshot, None, None]:
        runner = self.runner
        self._check_is_open()
        frames = _whole(frames)
        self._end_run()
        self._waiting = waiting = _Waiting(holds_back=runner.replay is not None)
        skipped = runner.tally.skipped
        runner.add_signal_sink(waiting.add)
        try:
            runner.start(frames)
            while self._waiting is waiting:
                has_ended = runner.wait(0)
                if snapshot := waiting.take(0 if has_ended else 0.05):
                    yield snapshot
                elif has_ended:
                    break
                self._raise_if_failed()
        finally:
            if self._waiting is waiting:
                self._end_run()
        if runner.status.error:
            raise runner.status.error
        if skipped := runner.tally.skipped - skipped + waiting.dropped:
            _log.warning("%d %s were skipped, because the scanner was faster than their use.", skipped, name)

    def report(self) -> dict[str, Any]:
        """The counts of frames, the rate and the latency so far, as `fieldfree run --report` writes them."""
        return self.runner.tally.report(self._recorder.frames_recorded)

    def close(self) -> None:
        """Ramp the drive down, let go of the digitizer, and finish the recording."""
        self._is_closed = True
        if self._waiting:
            self._waiting.close()
            self._waiting = None
        try:
            self.runner.close()
        finally:
            self._recorder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _end_run(self) -> None:
        if waiting := self._waiting:
            self._waiting = None
            waiting.close()
            self.runner.stop()
            self.runner.wait()
            self.runner.remove_signal_sink(waiting.add)

    def _raise_if_failed(self) -> None:
        if self.recording and self.recording.failure:
            raise InputError(self.recording.outcome)
        # A refusal stays in the status, but the old settings go on working. So it is raised once.
        if (refusal := self.runner.status.refusal) and refusal is not self._raised:
            self._raised = refusal
            raise refusal

    def _image(self, snapshot: Snapshot, clock: FrameClock) -> Image:
        frame, settings, replay = snapshot.frame, snapshot.settings, self.runner.replay
        is_real = not replay.scan.is_simulation if replay else self.runner.status.origin is Origin.HARDWARE
        time_s = clock.advance(
            frame.number, frame.timestamp_s if is_real else None, settings.scanner.interval_s
        )
        return Images(snapshot.image[None], snapshot.grid, np.array([time_s]), settings=settings)[0]


@contextmanager
def live(
    config: Source | None = None,
    *,
    record: str | os.PathLike[str] | None = None,
    notes: str = "",
    replay: str | os.PathLike[str] | None = None,
    **options: Unpack[ImagingOptions],
) -> Iterator[LiveScanner]:
    """Connect to a scanner for the length of a `with` block. Nothing is driven until images are asked for.

    However the block is left, the drive is ramped down and the recording is finished.

    Parameters
    ----------
    config : str, Path or Settings, optional
        A preset, a TOML file or loaded settings. The default is the simulated preset "twmpi".
    record : str or Path, optional
        Write every raw frame to this MDF file. If the name is taken, a number is added.
    notes : str
        Text to store with the recording.
    replay : str or Path, optional
        Play this stored scan in place of a scanner.
    **options
        The method and its settings, as for `reconstruct`. `select` and `average` need a `replay`.

    Yields
    ------
    LiveScanner

    Examples
    --------
    >>> with fieldfree.live("lissajous-2d", method="deconvolution", record="rat.mdf") as scanner:
    ...     for image in scanner.images(frames=2):
    ...         print(numpy.asarray(image).ndim)  # (z, y, x)
    3
    3
    """
    if notes and record is None:
        raise InputError("Notes are stored with a recording. Give record= as well.")
    scan = None if replay is None else Path(replay).expanduser()
    with ExitStack() as stack:
        request = imaging_request(config, scan, **options)
        scanner = stack.enter_context(LiveScanner(*stack.enter_context(request.opened(scan))))
        if record is not None:
            scanner.record(record, notes)
        yield scanner
    if scanner.recording and scanner.recording.failure:
        raise InputError(scanner.recording.outcome)
    if warning := scanner.runner.status.drive_warning:
        _log.error("%s", warning)
