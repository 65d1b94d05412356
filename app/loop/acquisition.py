"""The acquisition thread, which owns the digitizer and takes each run through the state machine."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from time import perf_counter

from app.loop.background import BackgroundRequest, Backgrounds, Taking
from app.loop.driver import DriveMonitor, Driver
from app.loop.reconstruction import QueuedFrame, ReconstructionThread
from app.loop.results import FrameSink
from app.loop.setup import PATIENT_S, Setup
from app.loop.source import Source
from app.loop.status import Ending, Phase, StatusBoard
from app.loop.tally import Tally
from recon.core.errors import InputError
from recon.core.frame import Frame
from scanner_drivers.digitizer import (
    DigitizerError,
    EndOfFrames,
    Origin,
    SimulatedBore,
    SweepsOffsets,
)
from scanner_drivers.interlock.interlocked import Interlocked
from scanner_drivers.interlock.temperatures import Overheated

_POLL_S = 0.05
# Long enough for the slowest ramp that a driver offers to go up and down again.
_CLOSING_S = 80.0
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Run:
    """One request to the acquisition thread: to image, to take a background or to capture frames."""

    frames: int | None
    """The number of frames to acquire; None for an endless run."""
    background: BackgroundRequest | None = None
    """A background that was asked for and is not yet complete. It may be set while the run goes on."""
    receive: Callable[[Frame], None] | None = None
    """If set, this gets the frames, and they are not reconstructed."""
    call: Callable[[], None] | None = None
    """If set, this is called once the digitizer is connected, and nothing is started."""
    pressed_s: float = field(default_factory=perf_counter)
    failure: BaseException | None = None
    cancelled: threading.Event = field(default_factory=threading.Event)
    done: threading.Event = field(default_factory=threading.Event)


class _Stopped(Exception):
    pass


class AcquisitionThread:
    """The thread that makes every call to the digitizer, one run after another."""

    def __init__(
        self,
        setup: Setup,
        board: StatusBoard,
        tally: Tally,
        reconstruction: ReconstructionThread,
        drive: DriveMonitor,
    ) -> None:
        self.sinks: tuple[FrameSink, ...] = ()
        self.run: Run | None = None
        """The newest run that was asked for."""
        self.backgrounds = Backgrounds(setup, board)
        self._setup, self._board, self._tally, self._reconstruction = setup, board, tally, reconstruction
        self.drive = drive
        self.keeps_mains = False
        """Whether the mains stay on between runs."""
        self._digitizer: Driver | None = None
        self._connection: object = None
        self._opening: Driver | None = None
        self._wants_release = self._closed = False
        self._changed = threading.Condition()
        self._waiting: Run | None = None
        self._block: list[QueuedFrame] = []
        """Frames that are queued together with the next, which has already arrived."""
        self._thread = threading.Thread(target=self._work, name="acquisition", daemon=True)
        self._thread.start()

    @property
    def bore(self) -> SimulatedBore | None:
        """The connected digitizer, if it is simulated and can change what is in its bore."""
        device, driver = self._board.current.device, self._digitizer
        bore = driver and driver.digitizer
        return bore if isinstance(bore, SimulatedBore) and device and device.simulated else None

    @property
    def sweeper(self) -> SweepsOffsets | None:
        """The connected digitizer, if it can step through offset fields."""
        digitizer = self._digitizer and self._digitizer.digitizer
        return digitizer if isinstance(digitizer, SweepsOffsets) else None

    @property
    def interlocked(self) -> Interlocked | None:
        """The connected digitizer's switches and thermometers, if it has any."""
        driver = self._digitizer
        return driver.interlocked if driver else None

    def request(self, run: Run | None, release: bool = False) -> None:
        """End the present run and queue this one. `release` closes the digitizer in between. Thread-safe."""
        with self._changed:
            if self.run:
                self.run.cancelled.set()
                self._board.hear_stop()
            if digitizer := self._digitizer:
                digitizer.expect_stop()
            if self._waiting:
                self._waiting.done.set()
            if self._opening:
                self._opening.interrupt()
            self.run, self._waiting = run or self.run, run
            self._wants_release |= release
            self._changed.notify_all()

    def request_background(self, request: BackgroundRequest) -> None:
        """Take a background during the present run, after it, or in a run of its own. Thread-safe."""
        with self._changed:
            if self.run and not self.run.cancelled.is_set() and not self.run.done.is_set():
                self.run.background = request
            else:
                self.request(Run(0, request))

    def close(self) -> None:
        self._closed = True
        self.request(None)
        deadline_s = perf_counter() + _CLOSING_S
        # A second Ctrl-C must not cut a ramp-down short.
        while self._board.current.phase is not Phase.CLOSED and perf_counter() < deadline_s:
            with suppress(KeyboardInterrupt):
                self._board.wait_for(lambda status: status.phase is Phase.CLOSED, _POLL_S)
        self._thread.join(1)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._wants_release or self._closed)
                run, release = self._waiting, self._wants_release
                self._waiting, self._wants_release = None, False
            if release or self._closed:
                self._release()
            if self._closed:
                self._board.enter(Phase.CLOSED)
                return
            if self._board.current.phase is Phase.FAULT and self._connection is not self._setup.connection:
                # The fault belonged to the previous source, so it is cleared.
                self._board.enter(Phase.IDLE, ending=None, error=None)
            while run and not run.done.is_set():
                self._carry_out(run)
                self._end_unless_background_waits(run)

    def _end_unless_background_waits(self, run: Run) -> None:
        """Mark the run as done, unless a background was requested during its last frame or ramp-down."""
        with self._changed:
            ended_well = self._board.current.ending is Ending.FINISHED and not run.cancelled.is_set()
            if run.background and ended_well:
                run.frames, run.call = 0, None
            else:
                run.done.set()

    def _carry_out(self, run: Run) -> None:
        with self._changed:
            self._board.enter(Phase.CONNECTING, ending=None, error=None, stop_heard=run.cancelled.is_set())
        ending = Ending.FINISHED
        try:
            source, digitizer = self._connect(run)
            if run.call:
                run.call()
            elif run.frames == 0:
                self._take_background(run, source, digitizer)
            elif run.receive:
                self._capture(run, source, digitizer, run.receive)
            else:
                self._await_pipeline(run)
                try:
                    self._image(run, source, digitizer)
                finally:
                    self._submit_block()
        except EndOfFrames:
            run.background = None
        except _Stopped:
            ending = Ending.STOPPED
        except BaseException as error:  # A driver or a sink may even call sys.exit().
            run.failure = run.failure or error
        self._finish(run, ending)

    def _finish(self, run: Run, ending: Ending) -> None:
        self._board.enter(Phase.STOPPING)
        try:
            if self._digitizer and not run.failure and not run.call:
                self._digitizer.stop()
        except BaseException as error:
            run.failure = error
        if run.failure and not isinstance(run.failure, Overheated):  # Then the cooling can be watched.
            self._release()
        while not self._reconstruction.drain(_POLL_S) and not self._closed:
            pass
        if failure := run.failure:
            expected = isinstance(failure, DigitizerError | InputError)
            _log.info("The run failed: %s", failure, exc_info=not expected and failure)
            self._board.enter(Phase.FAULT, ending=Ending.FAILED, error=failure)
        else:
            self._board.enter(Phase.IDLE, ending=ending)

    def _connect(self, run: Run) -> tuple[Source, Driver]:
        connection, source = self._setup.connection, self._setup.source
        if connection is not self._connection:
            self._release()
            self._connection = connection
        if self._digitizer is None:
            self._digitizer = Driver(source, self.drive)
            self._open(run, self._digitizer, source)
        device = self._board.current.device
        assert device is not None
        self._setup.connected(connection, device)
        if self._digitizer.interlocked:
            self._digitizer.interlocked.keeps_mains = self.keeps_mains
        return source, self._digitizer

    def _open(self, run: Run, digitizer: Driver, source: Source) -> None:
        with self._changed:
            self._opening = digitizer
        try:
            device = None if run.cancelled.is_set() else digitizer.open()
        except DigitizerError:
            if not run.cancelled.is_set():
                raise
        finally:
            with self._changed:
                self._opening = None
        if run.cancelled.is_set():
            self._release()
            raise _Stopped
        assert device is not None
        self.backgrounds.follow_gains(device, source.settings.scanner)
        self._board.amend(device=device)

    def _release(self) -> None:
        digitizer, self._digitizer = self._digitizer, None
        if digitizer:
            digitizer.close()
            self._board.amend(device=None)

    def _await_pipeline(self, run: Run) -> None:
        self._board.enter(Phase.PREPARING)
        while self._setup.prepared is None:
            if run.frames is None and self._setup.pipeline_or_stand_in():
                return
            self._check(run)
            status = self._board.current
            if status.progress is None and self._setup.prepared is None:
                raise status.refusal or _Stopped
            self._board.wait_for(lambda status: status.progress is None, _POLL_S)

    def _check(self, run: Run) -> None:
        if run.cancelled.is_set() or self._connection is not self._setup.connection:
            raise _Stopped

    def _can_wait(self, source: Source) -> bool:
        device = self._board.current.device
        return source.can_wait or bool(device and device.can_wait)

    def _frames(self, run: Run, source: Source, digitizer: Driver, count: int | None) -> Iterator[Frame]:
        """Start the digitizer and yield its frames, counting those that were lost."""
        self._check(run)
        digitizer.start(count)
        last: int | None = None
        can_wait, counts_gaps = self._can_wait(source), source.origin is not Origin.REPLAY
        while True:
            self._check(run)
            if can_wait and not self._block and not self._reconstruction.wait_for_room(_POLL_S):
                continue
            if frame := digitizer.read(0.0 if self._block else _POLL_S):
                if last is not None and counts_gaps:
                    self._tally.lost += max(0, frame.number - last - 1)
                last = frame.number
                yield frame
            else:
                self._submit_block()

    def _capture(self, run: Run, source: Source, digitizer: Driver, receive: Callable[[Frame], None]) -> None:
        self._board.enter(Phase.CAPTURING)
        for frame in islice(self._frames(run, source, digitizer, run.frames), run.frames):
            frame = self._accept(frame, source)
            for sink in self.sinks:
                sink(frame, (self._setup.prepared or self._setup.source).settings)
            receive(frame)

    def _accept(self, frame: Frame, source: Source) -> Frame:
        """Count a frame, and attach the live background to it. A replayed frame brings its own."""
        self._tally.acquired.add(frame.received_s)
        if frame.drive:
            self._tally.drive_rounds = frame.drive.rounds
        return frame if source.origin is Origin.REPLAY else self.backgrounds.attach(frame)

    def _image(self, run: Run, source: Source, digitizer: Driver) -> None:
        bore = self.bore
        if bore and self.backgrounds.current is None:
            run.background = run.background or BackgroundRequest()
        remaining = run.frames
        pressed_s: float | None = run.pressed_s
        frames: Iterator[Frame] | None = None
        may_skip, allowed_s = not self._can_wait(source), None
        while remaining != 0:
            if run.background:
                self._submit_block()
                # Hardware goes on running, so that its drive is not ramped down and up for a background.
                goes_on = frames if remaining is None and not bore else None
                self._take_background(run, source, digitizer, goes_on)
                frames = goes_on
            if self._board.current.phase is not Phase.IMAGING:
                self._board.enter(Phase.IMAGING)
            frames = frames or self._frames(run, source, digitizer, remaining)
            if not self._block and (allowed_s := source.time_allowed_s) and run.frames == 1:
                allowed_s = PATIENT_S
            if self._pass_on(next(frames), source, digitizer, pressed_s, may_skip, allowed_s):
                pressed_s = None
            remaining = None if remaining is None else remaining - 1

    def _pass_on(
        self,
        frame: Frame,
        source: Source,
        digitizer: Driver,
        pressed_s: float | None,
        may_skip: bool,
        allowed_s: float | None,
    ) -> bool:
        """Queue a frame and give it to the sinks. Return False if it went ahead of the first pipeline."""
        in_force = self._setup.prepared
        prepared = in_force or self._setup.pipeline_or_stand_in()
        if prepared is None or self._connection is not self._setup.connection:
            raise _Stopped
        frame = self._accept(frame, source)
        self._block.append(QueuedFrame(frame, prepared, pressed_s, False, may_skip, allowed_s))
        if len(self._block) >= self._reconstruction.block_frames or not digitizer.is_frame_waiting():
            self._submit_block()
        for sink in self.sinks:
            sink(frame, prepared.settings)
        self._setup.remember(frame, prepared)
        return in_force is not None

    def _submit_block(self) -> None:
        block, self._block = self._block, []
        if block:
            self._reconstruction.submit(*block)

    def _take_background(
        self, run: Run, source: Source, digitizer: Driver, frames: Iterator[Frame] | None = None
    ) -> None:
        """Acquire a background, from `frames` if a run is going on. It takes effect only if complete."""
        self._board.enter(Phase.BACKGROUND)
        request, bore, own_run = run.background, self.bore, frames is None
        assert request is not None
        settings = (self._setup.prepared or self._setup.source).settings
        taking = Taking(request, self._setup.source.settings.scanner, is_simulated=bool(bore))
        try:
            if own_run:
                digitizer.stop()
            if bore:
                bore.empty_bore(True)
            background = taking.collect(frames or self._frames(run, source, digitizer, taking.most_frames))
            if own_run:
                digitizer.stop()
        finally:
            if bore:
                bore.empty_bore(False)
        with self._changed:
            # Keep a newer request that arrived meanwhile.
            if run.background is request:
                run.background = None
        for frame in background.frames:
            for sink in self.sinks:
                sink(frame, settings)
        self.backgrounds.adopt(background, self._connection)
