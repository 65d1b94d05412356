"""The loop as its users see it."""

from collections.abc import Callable
from pathlib import Path
from typing import Self

from app.loop.acquisition import AcquisitionThread, Run
from app.loop.background import Background, BackgroundRequest
from app.loop.driver import DriveMonitor
from app.loop.reconstruction import ReconstructionThread
from app.loop.results import FrameSink, ImageSink, Snapshot
from app.loop.setup import Setup
from app.loop.source import Source
from app.loop.status import Phase, Status, StatusBoard
from app.loop.tally import Tally
from config import Settings
from recon.core.arrays import Vector3
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.progress import Cancelled
from scanner_drivers.digitizer import Device, Origin, SimulatedBore
from scanner_drivers.replay import Replay
from scanner_drivers.waiting import GLANCE_S


class Runner:
    """Acquires, reconstructs and prepares on threads of its own. Only `wait` and `close` block.

    Preparation begins at once; the digitizer is not touched until a run is asked for.
    """

    def __init__(
        self,
        settings: Settings,
        replay: Replay | None = None,
        views: bool = False,
        *,
        images: bool = True,
        drive_monitor: DriveMonitor | None = None,
    ) -> None:
        self.tally = Tally()
        self._makes_images = images
        self._board = StatusBoard()
        self._reconstruction = ReconstructionThread(self.tally, self._fail, views)
        self._setup = Setup(Source(settings, replay), self._board, self._reconstruction.submit, images)
        drive_monitor = drive_monitor or DriveMonitor(self._board)
        self._acquisition = AcquisitionThread(
            self._setup, self._board, self.tally, self._reconstruction, drive_monitor
        )
        self._board.amend(switches_drive=self._setup.source.switches_drive)

    @property
    def status(self) -> Status:
        return self._board.current

    @property
    def latest(self) -> Snapshot | None:
        """The newest image. A display takes it on a timer, and so skips what it is too slow for."""
        return self._reconstruction.latest

    @property
    def settings(self) -> Settings:
        """The settings last asked for or, if they were refused, those still in force."""
        return self._setup.source.settings

    @property
    def replay(self) -> Replay | None:
        return self._setup.source.replay

    @property
    def background(self) -> Background | None:
        """The background that is subtracted from live frames, with its age and origin."""
        return self._acquisition.backgrounds.current

    @property
    def earlier_background(self) -> Background | None:
        """The background that `undo_background` would bring back."""
        return self._acquisition.backgrounds.earlier

    @property
    def background_frames(self) -> tuple[Frame, ...]:
        """The frames whose mean, for each step of a sweep, is being subtracted."""
        background = self.background
        return background.frames if background else ()

    @property
    def drive_monitor(self) -> DriveMonitor:
        """For work that opens the digitizer itself, so that `status.drive` stays true meanwhile."""
        return self._acquisition.drive

    def start(self, frames: int | None = None) -> None:
        """Image until stopped, or that many frames. After a fault, this connects again."""
        if not self._makes_images:
            raise InputError("This runner was made with images=False. Use capture() to get its frames.")
        _check_count(frames)
        run = self._live_run
        if not (run and run.frames is None and frames is None):
            self._acquisition.request(Run(frames, run.background if run else None))

    def single(self) -> None:
        """One image: a frame, or a whole sweep where frames are slices or angles."""
        self.start(self.settings.scanner.trajectory.steps)

    def stop(self) -> None:
        """Ask the run to end. `status.stop_heard` is set before this returns, and until the run has ended."""
        self._acquisition.request(None)

    def connect(self, check: Callable[[], None] = lambda: None) -> Device:
        """End any run, and open the digitizer without starting it. Blocks until it has answered.

        Afterwards `settings` holds the device's own gains. A fault of the digitizer is raised here.

        Parameters
        ----------
        check
            Called every 50 ms on the caller's thread. It may raise to give up.
        """
        self._complete(Run(0, call=lambda: None), check)
        if (device := self.status.device) is None:
            raise Cancelled
        return device

    def capture(
        self,
        frames: int,
        receive: Callable[[Frame], None] | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> list[Frame]:
        """End any run, and acquire frames without reconstructing them. Blocks until the drive is off again.

        The frames carry the background in force, and frame sinks get them too. Lost frames are counted in
        `tally.lost`. A fault of the digitizer is raised here, and `Cancelled` if another thread ends the run.

        Parameters
        ----------
        frames
            The number of frames.
        receive
            Gets each frame as it arrives, on the acquisition thread, so that none needs to be kept.
        check
            Called every 50 ms on the caller's thread. It may raise to end the run.

        Returns
        -------
        list of Frame
            The frames, or an empty list if `receive` is given.
        """
        _check_count(frames)
        taken: list[Frame] = []
        before = self.tally.acquired.count
        self._complete(Run(frames, receive=receive or taken.append), check)
        if (count := self.tally.acquired.count - before) < frames:
            raise InputError(f"The source ended after {count} of {frames} frames. Ask for fewer.")
        return taken

    @property
    def has_simulated_bore(self) -> bool:
        """Whether the connected digitizer is a simulator that obeys `place_sample` and `empty_bore`."""
        return self._acquisition.bore is not None

    def place_sample(self, position_m: Vector3 | None) -> None:
        """End any run, and replace a simulator's phantom by a point sample. Blocks until that is done.

        Parameters
        ----------
        position_m
            The sample's (x, y, z) in metres. None brings the phantom back.
        """
        self._change_bore(lambda bore: bore.place_sample(position_m))

    def empty_bore(self, empty: bool) -> None:
        """End any run, and empty or refill a simulator's bore. Blocks until that is done.

        Parameters
        ----------
        empty
            True takes everything out, and False puts it back.
        """
        self._change_bore(lambda bore: bore.empty_bore(empty))

    def acknowledge_drive_warning(self) -> None:
        """Clear `status.drive_warning`, once the operator has seen to the amplifiers."""
        self._acquisition.drive.acknowledge(self._setup.source)

    def take_background(self, frames: int | None = None) -> None:
        """Average the next frames, of an empty bore, and subtract them from then on. A run goes on.

        Parameters
        ----------
        frames
            How many to average. Each step of a sweep has its own background, so this is rounded up to whole
            sweeps. The default is ten frames and, on a real scanner, at least four sweeps.
        """
        self._acquisition.backgrounds.check_is_live()
        self._acquisition.request_background(BackgroundRequest(frames))

    def load_background(self, path: str | Path) -> None:
        """Subtract a stored scan of the empty bore from live frames. Blocks while the file is read.

        The file's background frames are used or, if it marks none, all its frames. A file that does not fit
        the scanner raises `InputError`, and the present background stays.
        """
        self._acquisition.backgrounds.load(Path(path))

    def background_looks_like_sample(self) -> bool:
        """Whether the background has tracer signal that an earlier one lacks. Blocks for a few FFTs."""
        return self._acquisition.backgrounds.looks_like_sample()

    def undo_background(self) -> None:
        """Go back to the background that the present one replaced, or to none if it was the first."""
        self._acquisition.backgrounds.undo()

    def apply(self, settings: Settings) -> None:
        """Change settings. Imaging goes on under the old ones until the new are prepared."""
        self.switch(settings, self.replay)

    def switch(self, settings: Settings, replay: Replay | None = None) -> None:
        """Change settings and source. Another source ends the run; it resumes unless that is hardware."""
        source, run, connection = Source(settings, replay), self._live_run, self._setup.connection
        self._setup.change(source)
        self._board.amend(switches_drive=source.switches_drive)
        if self._setup.connection is not connection:
            resumes = run and run.frames is None and source.origin is not Origin.HARDWARE
            self._acquisition.request(Run(None) if resumes else None, release=True)

    def cancel_preparation(self) -> None:
        self._setup.cancel()

    def disconnect(self) -> None:
        """Stop, and leave the digitizer to somebody else. It is free once `status.device` is None."""
        self._acquisition.request(None, release=True)

    def wait(self, timeout_s: float | None = None) -> bool:
        """Until the run last asked for has ended and its images are done. False on a timeout."""
        run = self._acquisition.run
        return run is None or run.done.wait(timeout_s)

    def add_frame_sink(self, sink: FrameSink) -> None:
        self._acquisition.sinks += (sink,)

    def remove_frame_sink(self, sink: FrameSink) -> None:
        self._acquisition.sinks = tuple(other for other in self._acquisition.sinks if other != sink)

    def add_image_sink(self, sink: ImageSink) -> None:
        self._reconstruction.sinks += (sink,)

    def remove_image_sink(self, sink: ImageSink) -> None:
        self._reconstruction.sinks = tuple(other for other in self._reconstruction.sinks if other != sink)

    def close(self) -> None:
        """Stop, leave the outputs at zero, and end every thread and child process."""
        self._acquisition.close()
        self._setup.close()
        self._reconstruction.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def _live_run(self) -> Run | None:
        run = self._acquisition.run
        return run if run and not run.cancelled.is_set() and not run.done.is_set() else None

    def _complete(self, run: Run, check: Callable[[], None]) -> None:
        """Request a run, wait for its end, and raise whatever ended it early."""
        check()
        self._acquisition.request(run)
        try:
            while not run.done.wait(GLANCE_S) and self.status.phase is not Phase.CLOSED:
                check()
        except BaseException:
            if self._acquisition.run is run:
                self.stop()
            raise
        if run.failure:
            raise run.failure
        if run.cancelled.is_set() or not run.done.is_set():
            raise Cancelled

    def _change_bore(self, change: Callable[[SimulatedBore], None]) -> None:
        def call() -> None:
            if (bore := self._acquisition.bore) is None:
                raise InputError("Only a simulator's sample can be moved from here. Move it by hand.")
            change(bore)

        self._complete(Run(0, call=call), lambda: None)

    def _fail(self, error: BaseException) -> None:
        run = self._acquisition.run
        if run and not run.done.is_set():
            run.failure = run.failure or error
            run.cancelled.set()
        else:
            self._board.amend(refusal=error)


def _check_count(frames: int | None) -> None:
    if frames is not None and frames < 1:
        raise InputError(f"A run of {frames} frames is empty. Ask for 1 or more.")
