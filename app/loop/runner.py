"""`Runner`, the interface of the acquisition loop."""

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
from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.progress import Cancelled
from scanner_drivers.digitizer import Device, Origin, SimulatedBore
from scanner_drivers.interlock.temperatures import Temperatures
from scanner_drivers.replay import Replay
from scanner_drivers.waiting import GLANCE_S


class Runner:
    """Start, stop and reconfigure live acquisition and reconstruction.

    The work runs on background threads, and methods return at once unless they say that they block.
    The pipeline is prepared straight away, but the digitizer is not opened until a run is requested.
    Use the runner in a `with` block, or call `close`.

    Parameters
    ----------
    settings : Settings
        The scanner, the digitizer and the reconstruction.
    replay : Replay, optional
        A stored scan to play in place of the digitizer.
    views : bool, optional
        Whether snapshots also carry the method's intermediate images.
    images : bool, optional
        If False, no pipeline is prepared, and frames are available only through `capture`.
    drive_monitor : DriveMonitor, optional
        Another runner's `drive_monitor`. That runner's status then shows this one's drive.

    Attributes
    ----------
    tally : Tally
        Frame counts, rates and latencies.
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
        """The present state of the loop, as an immutable `Status`."""
        return self._board.current

    @property
    def latest(self) -> Snapshot | None:
        """The newest image, or None before the first. A display can poll this at its own rate."""
        return self._reconstruction.latest

    @property
    def latest_signals(self) -> Snapshot | None:
        """The newest snapshot, whether or not it `has_image`. None before the first frame."""
        return self._reconstruction.latest_signals

    @property
    def settings(self) -> Settings:
        """The settings last asked for or, if they were refused, those still in force."""
        return self._setup.source.settings

    @property
    def replay(self) -> Replay | None:
        """The stored scan that is being played, or None if the source is a digitizer."""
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
        """The keeper of `status.drive`, to be given to a second runner that borrows the digitizer."""
        return self._acquisition.drive

    def start(self, frames: int | None = None) -> None:
        """Start imaging. After a fault, this connects to the digitizer again.

        Parameters
        ----------
        frames : int, optional
            The number of frames to image. By default the run goes on until `stop`.
        """
        if not self._makes_images:
            raise InputError("This runner was made with images=False. Use capture() to get its frames.")
        _check_count(frames)
        run = self._live_run
        if not (run and run.frames is None and frames is None):
            self._acquisition.request(Run(frames, run.background if run else None))

    def single(self) -> None:
        """Take one image: one frame, or a whole sweep if each frame is a slice or an angle."""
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

    def sweep_offsets(self, offsets_t: Array | None, repeats: int = 1) -> None:
        """End any run, and have the digitizer step through offset fields in those that follow. Blocks.

        Parameters
        ----------
        offsets_t
            (rows, 3) fields in tesla, which are added to the trajectory's focus field. None ends the sweeps.
        repeats
            Frames at each row. Counted from 0, frame n is at row (n // repeats) modulo the rows.
        """

        def call() -> None:
            if (sweeper := self._acquisition.sweeper) is None:
                raise InputError("This digitizer cannot sweep offset fields. Use one with focus_coils.")
            sweeper.sweep_offsets(offsets_t, repeats)

        self._complete(Run(0, call=call), lambda: None)

    def keep_mains(self) -> None:
        """From now on, leave the mains on between runs. It spares their contactor in a series of captures.

        The amplifiers still go off after each run. The mains go off at `rest`, at a fault and at `close`.
        """
        self._acquisition.keeps_mains = True

    def rest(self, is_cooling: bool = False) -> None:
        """End any run, and switch the mains off. Blocks until that is done.

        Parameters
        ----------
        is_cooling
            Whether to keep the heater off, which otherwise runs between scans.
        """

        def call() -> None:
            if interlocked := self._acquisition.interlocked:
                interlocked.rest(is_cooling)

        self._complete(Run(0, call=call), lambda: None)

    def read_temperatures(self) -> Temperatures | None:
        """Return the newest readings, or None without thermometers. A stale or unreadable one raises."""
        if not self.status.device or not (interlocked := self._acquisition.interlocked):
            return None
        interlocked.check_thermometers()
        return interlocked.temperatures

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

        A file that does not fit the scanner raises `InputError`, and the present background stays.

        Parameters
        ----------
        path : str or Path
            The scan. Its background frames are used or, if it marks none, all its frames.
        """
        self._acquisition.backgrounds.load(Path(path))

    def background_looks_like_sample(self) -> bool:
        """Whether the background has tracer signal that an earlier one lacks. Blocks for a few FFTs."""
        return self._acquisition.backgrounds.looks_like_sample()

    def undo_background(self) -> None:
        """Go back to the background that the present one replaced, or to none if it was the first."""
        self._acquisition.backgrounds.undo()

    def apply(self, settings: Settings) -> None:
        """Change the settings. Imaging goes on with the old ones until the new ones are prepared.

        Parameters
        ----------
        settings : Settings
            The new settings. If they cannot be prepared, `status.refusal` says why.
        """
        self.switch(settings, self.replay)

    def switch(self, settings: Settings, replay: Replay | None = None) -> None:
        """Change the settings and the source of frames.

        A change of source ends the run. An endless run then starts again, unless the new source is hardware.

        Parameters
        ----------
        settings : Settings
            The new settings.
        replay : Replay, optional
            A stored scan to play. By default frames come from the digitizer of `settings`.
        """
        source, run, connection = Source(settings, replay), self._live_run, self._setup.connection
        self._setup.change(source)
        self._board.amend(switches_drive=source.switches_drive)
        if self._setup.connection is not connection:
            resumes = run and run.frames is None and source.origin is not Origin.HARDWARE
            self._acquisition.request(Run(None) if resumes else None, release=True)

    def cancel_preparation(self) -> None:
        """Abandon the settings that are being prepared, and keep those in force."""
        self._setup.cancel()

    def disconnect(self) -> None:
        """Stop the run and close the digitizer. It is free for others once `status.device` is None."""
        self._acquisition.request(None, release=True)

    def wait(self, timeout_s: float | None = None) -> bool:
        """Block until the latest run has ended and its images are reconstructed.

        Parameters
        ----------
        timeout_s : float, optional
            The longest time to wait, in seconds. By default there is no limit.

        Returns
        -------
        bool
            False if the time ran out. A run that failed has ended too: see `status.error`.
        """
        run = self._acquisition.run
        return run is None or run.done.wait(timeout_s)

    def add_frame_sink(self, sink: FrameSink) -> None:
        """Call a function with every acquired frame, background frames included.

        Parameters
        ----------
        sink : callable
            Takes the `Frame` and the `Settings` in force. It runs on the acquisition thread, so it must
            not block. An exception ends the run.
        """
        self._acquisition.sinks += (sink,)

    def remove_frame_sink(self, sink: FrameSink) -> None:
        """Stop calling a frame sink.

        Parameters
        ----------
        sink : callable
            The function that was given to `add_frame_sink`.
        """
        self._acquisition.sinks = tuple(other for other in self._acquisition.sinks if other != sink)

    def add_image_sink(self, sink: ImageSink) -> None:
        """Call a function with every reconstructed image.

        Parameters
        ----------
        sink : callable
            Takes the `Snapshot`. It runs on the reconstruction thread. An exception ends the run.
        """
        self._reconstruction.sinks += (sink,)

    def remove_image_sink(self, sink: ImageSink) -> None:
        """Stop calling an image sink.

        Parameters
        ----------
        sink : callable
            The function that was given to `add_image_sink`.
        """
        self._reconstruction.sinks = tuple(other for other in self._reconstruction.sinks if other != sink)

    def add_signal_sink(self, sink: ImageSink) -> None:
        """Call a function with every snapshot, also those without an image, on the reconstruction thread.

        Parameters
        ----------
        sink : callable
            Takes a `Snapshot`. An exception ends the run.
        """
        self._reconstruction.signal_sinks += (sink,)

    def remove_signal_sink(self, sink: ImageSink) -> None:
        """Stop calling a signal sink.

        Parameters
        ----------
        sink : callable
            The function that was given to `add_signal_sink`.
        """
        sinks = self._reconstruction.signal_sinks
        self._reconstruction.signal_sinks = tuple(other for other in sinks if other != sink)

    def let_signals_run_ahead(self) -> None:
        """From now on, an endless run acquires even while its first pipeline is prepared or was refused.

        Those frames are recorded and reach `latest_signals`. A run of a given length still waits or fails.
        """
        self._setup.signals_run_ahead = True

    def close(self) -> None:
        """Stop, set the outputs to zero, and end every thread and child process. Blocks until done."""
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
