"""The Red Pitaya driver. Whatever ends a run, the outputs go to zero before the caller hears of it."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import DriveReading, Frame
from recon.scanner import Scanner
from scanner_drivers.coils.regulator import Regulator
from scanner_drivers.coils.sensing import Sensed
from scanner_drivers.digitizer import STILL_ON, Device, DigitizerError, DriveState, Fault
from scanner_drivers.red_pitaya.board import Board, retry_if_dropped
from scanner_drivers.red_pitaya.cluster import Cluster, on_each, rescue, rescue_all
from scanner_drivers.red_pitaya.drive import Drive, repertoire, zero_levels
from scanner_drivers.red_pitaya.options import BoardOptions
from scanner_drivers.red_pitaya.run import TriggeredRun
from scanner_drivers.red_pitaya.sequence import Steps, clear_sequence, plan_steps, stepped_volts
from scanner_drivers.red_pitaya.stream import Block
from scanner_drivers.red_pitaya.timing import plan_timing
from scanner_drivers.supervisor import Supervisor
from scanner_drivers.waiting import GLANCE_S, Deadline, Interruption, not_open

EMULATOR_SERIAL = "EMULATOR"
_EMERGENCY_S = 2.0
_TOP_COUNT = 32764  # 14 bits, shifted to fill 16.
_MOST_RESTARTS = 3
_log = logging.getLogger(__name__)


class _Stopped(Exception):
    """Stop was pressed while the fields were being regulated."""


class RedPitayaDigitizer:
    """The `Digitizer` of one Red Pitaya, or of a cluster of them."""

    def __init__(self, settings: BoardOptions, scanner: Scanner) -> None:
        self._settings, self._scanner = settings, scanner
        self._timing = plan_timing(scanner, len(settings.addresses))
        self._regulator = Regulator(settings, scanner) if settings.drive_coils else None
        self._drive = Drive(settings, scanner, self._timing, self._regulator)
        channels = scanner.receiver.channels
        receiving = list(settings.inputs or range(1, channels + 1))
        if len(receiving) != channels:
            raise InputError(f"The scanner has {channels} receive channels. Give as many digitizer.inputs.")
        sensing = self._regulator.sense_inputs if self._regulator else []
        if shared := set(receiving) & set(sensing):
            raise InputError(
                f"Input {min(shared)} has both a receive channel and a sense coil. Change digitizer.inputs."
            )
        self._inputs = [number - 1 for number in receiving + sensing]
        repertoire(settings, scanner).check(scanner)
        self._next_number = 0
        self.sweep_offsets(None)
        self._state = DriveState.OFF
        self._listener: Callable[[DriveState], None] = lambda state: None
        self._interruption = Interruption()
        self._cluster: Cluster | None = None
        self._supervisor: Supervisor | None = None
        self._run: TriggeredRun | None = None
        self._is_on = self._is_stopping = self._is_stop_expected = self._has_sequence = False
        self._wanted: float = 0
        self._ready: deque[Frame] = deque()
        self._spoilt: Deadline | None = None
        self._restarts = 0
        self._sense_gains = np.ones((0, 1), np.float32)
        self._reading: DriveReading | None = None
        self._earlier: tuple[int, Array] | None = None
        """The volts before the last correction, and the pointer up to which frames may show them."""

    def sweep_offsets(self, offsets_t: Array | None, repeats: int = 1) -> None:
        """Step through these offset fields in the next runs, as `SweepsOffsets` describes."""
        settings, scanner = self._settings, self._scanner
        volts = stepped_volts(settings, scanner, offsets_t)
        if offsets_t is not None and not settings.focus_coils:
            raise InputError("Offset fields need coils. Describe them in digitizer.focus_coils.")
        if excess := self._drive.excess(self._coils_v, volts):
            raise InputError(excess)
        self._steps = plan_steps(
            settings, scanner, self._timing, volts, None if offsets_t is None else repeats
        )
        self._stepped_v, self._next_number = volts, 0

    @property
    def _coils_v(self) -> Array | None:
        return self._regulator.volts if self._regulator else None

    def watch_drive(self, listener: Callable[[DriveState], None]) -> None:
        self._listener = listener

    def open(self) -> Device:
        if self._drive.plays and not self._supervisor:
            cut = partial(rescue_all, self._settings.addresses, _EMERGENCY_S)
            self._supervisor = Supervisor(cut, self._report)
        device = retry_if_dropped(self._connect)
        if self._supervisor:
            self._supervisor.wait_until_ready(self._interruption.check)
        return device

    def _connect(self) -> Device:
        settings, channels = self._settings, self._scanner.receiver.channels
        if self._cluster:
            self._cluster.drop()
            self._cluster = None
        self._cluster = cluster = Cluster(settings, self._timing, self._check_interruption)
        self._report(DriveState.OFF)
        cluster.configure()
        self._drive.configure(cluster.boards)
        self._drive.check(self._coils_v, self._stepped_v)
        cluster.command("RP:MODE ACQUISITION")
        gains, offsets_v = zip(*(cluster.input_calibration(index) for index in self._inputs), strict=True)
        self._sense_gains = np.array(gains[channels:], np.float32)[:, None]
        simulated = all(EMULATOR_SERIAL in board.identity for board in cluster.boards)
        name = "Red Pitaya emulator" if simulated else f"Red Pitaya at {settings.host}"
        return Device(
            f"{name}, {len(cluster.boards)} boards" if settings.followers else name,
            volts_per_count=gains[:channels],
            offset_volts=offsets_v[:channels],
            simulated=simulated,
        )

    def start(self, frames: int | None = None) -> None:
        self.stop()
        if frames == 0:
            return
        if not self._cluster:
            raise not_open()
        self._is_on, self._is_stop_expected, self._spoilt, self._restarts = True, False, None, 0
        with self._off_on_failure(), suppress(_Stopped):
            if self._regulator:
                self._regulator.regulate(self._burst)
            self._begin(self._coils_v, self._steps)
            self._wanted = math.inf if frames is None else frames

    def _begin(self, coils_v: Array | None, steps: Steps | None) -> TriggeredRun:
        """Set the outputs and the sequence, and give the trigger."""
        cluster, settings = self._open_cluster, self._settings
        lead_s = settings.ramp_s if self._drive.plays else 0.0
        lead_s += settings.regulation.settle_s if self._regulator else 0.0
        lead_s += max((coil.settle_s for coil in settings.stepped_coils), default=0.0)
        hooks = self._pulse, self._interruption.sleep, self._hold
        run = TriggeredRun(cluster, self._scanner, self._timing, steps, self._next_number, lead_s, *hooks)
        self._run, self._reading, self._earlier = run, None, None
        cluster.check_at_rest()
        if self._supervisor:
            self._drive.check(coils_v, self._stepped_v)
            self._supervisor.arm()
            self._report(DriveState.RAMPING)
            if steps or self._has_sequence:
                cluster.command("RP:MODE CONFIGURATION")
                if steps:
                    steps.upload(cluster.boards, run.first_number, run.lead_steps)
                else:
                    for board in cluster.boards:
                        clear_sequence(board)
                self._has_sequence = bool(steps)
                cluster.command("RP:MODE ACQUISITION")
            self._drive.set_levels(cluster.boards, coils_v, self._constant_v)
            cluster.check_at_rest()  # A pin may have risen while the levels were set.
        run.trigger()
        return run

    @property
    def _constant_v(self) -> Array | None:
        return None if self._steps else self._stepped_v[0]

    def _burst(self, coils_v: Array) -> Sensed:
        """Play these volts for one frame, between two ramps, and return what the sense coils saw."""
        run, block = self._begin(coils_v, None), None
        while not (block and block.samples):
            if self._is_stop_expected:
                raise _Stopped
            limit = Deadline(GLANCE_S)
            if run.has_begun(limit) and (block := run.next_block(limit, 1)) and not block.samples:
                self._note_spoilt()
        channels = self._scanner.receiver.channels
        sensed = self._sensed(run.frames(block, self._inputs[channels:])[0][2])
        self._ramp_to_zero(self._open_cluster.boards)
        run.finish()
        return sensed

    def _sensed(self, counts: Array) -> Sensed:
        start_s = self._scanner.trigger_s + self._timing.delay_s
        return Sensed(counts * self._sense_gains, start_s, [self._is_clipped(row) for row in counts])

    def _is_clipped(self, counts: Array) -> bool:
        top = int(_TOP_COUNT * self._timing.filter_gain)
        return bool(counts.max() >= top or counts.min() <= -top)

    def _hold(self) -> None:
        """Correct the drive by the newest frame."""
        regulator, reading, self._reading = self._regulator, self._reading, None
        if regulator and reading and self._run and regulator.correct(reading):
            self._drive.check(regulator.volts, self._stepped_v)
            self._drive.set_levels(self._open_cluster.boards, regulator.volts, self._constant_v)
            settle = int(self._settings.regulation.settle_s * self._timing.rate_hz)
            self._earlier = self._run.write_pointer() + settle, reading.applied_v

    def read(self, timeout_s: float) -> Frame | None:
        if not self._wanted:
            self.stop()
            self._interruption.sleep(timeout_s)
            return None
        limit = Deadline(timeout_s)
        with self._off_on_failure():
            if self._supervisor:
                self._supervisor.check()
            while not self._ready and self._take_block(limit) and not limit.passed:
                pass
        if not self._ready:
            return None
        self._wanted -= 1
        self._next_number = self._ready[0].number + 1
        return self._ready.popleft()

    def _take_block(self, limit: Deadline) -> bool:
        """Turn the next block into frames. Return False if none came in time."""
        run = self._run
        assert run
        if not run.has_begun(limit):
            return False
        if self._state is DriveState.RAMPING:
            self._report(DriveState.ON)
        if not (block := run.next_block(limit, self._wanted)):
            return False
        if run.steps and set(block.lost_steps) & set(run.steps.playing(self._open_cluster.boards)):
            self._restart(run, block)
        elif block.samples is None:
            self._note_spoilt()
        else:
            self._ready.extend([self._frame(run, *cut) for cut in run.frames(block, self._inputs)])
            self._spoilt, self._restarts = None, 0
        return True

    def _note_spoilt(self) -> None:
        self._spoilt = self._spoilt or Deadline(self._settings.timeout_s + self._scanner.interval_s)
        if self._spoilt.passed:
            raise DigitizerError(
                Fault.BAD_DATA,
                "The board overwrites every frame before it is sent. Use a faster link, or lower "
                "scanner.sample_rate_hz.",
            )

    def _restart(self, run: TriggeredRun, block: Block) -> None:
        """Arm the sequence anew after lost steps, since the flag neither names them nor clears by itself."""
        address = block.lost_steps[0].address
        self._restarts += 1
        if self._restarts > _MOST_RESTARTS:
            raise DigitizerError(
                Fault.BAD_DATA, f"{address} keeps losing steps of its sequence. Use longer steps."
            )
        _log.warning("%s lost steps of its sequence. Those frames are dropped, and it starts again.", address)
        self._next_number = run.number_after(block)
        self._report(DriveState.RAMPING)
        self._ramp_to_zero(self._open_cluster.boards)
        run.finish()
        self._begin(self._coils_v, self._steps)

    def _frame(self, run: TriggeredRun, number: int, pointer: int, counts: Array) -> Frame:
        received_s, channels = time.perf_counter(), self._scanner.receiver.channels
        if regulator := self._regulator:
            applied_v = self._earlier[1] if self._earlier and pointer < self._earlier[0] else regulator.volts
            sensed = self._sensed(counts[channels:]) if regulator.sense_inputs else None
            self._reading = regulator.observe(sensed, applied_v)
        samples = counts[:channels].copy() if len(counts) > channels else counts
        return Frame(
            samples,
            number=number,
            timestamp_s=run.time_s(pointer),
            received_s=received_s,
            delay_s=self._timing.delay_s,
            clipped=self._is_clipped(samples),
            drive=self._reading,
        )

    @contextmanager
    def _off_on_failure(self) -> Iterator[None]:
        try:
            yield
        except DigitizerError as error:
            is_off = self._emergency_stop()
            if not self._drive.plays:
                raise
            cause = (self._supervisor and self._supervisor.intervention) or error
            raise DigitizerError(
                cause.fault, f"{cause} {'The drive is off.' if is_off else STILL_ON}"
            ) from error
        except BaseException:
            self._emergency_stop()
            raise

    def stop(self) -> None:
        if not self._is_on:
            return
        boards, self._is_stopping = self._open_cluster.boards, True
        with self._off_on_failure():
            if self._state is DriveState.ON:
                self._report(DriveState.RAMPING)
            self._ramp_to_zero(boards)
            if not self._uses_slow_outputs:
                self._confirm_off()
            if self._run:
                self._run.finish()
            if self._state is not DriveState.OFF:
                self._confirm_off()
        self._end_run()

    @property
    def _uses_slow_outputs(self) -> bool:
        """They have no ramp, and stay on until the trigger goes off."""
        return bool(self._stepped_v[:, :, 2:].any())

    def _ramp_to_zero(self, boards: list[Board]) -> None:
        self._drive.ramp_down(boards, self._pulse)
        for board in boards:
            zero_levels(board)

    def _confirm_off(self) -> None:
        if self._supervisor:
            self._supervisor.disarm()
        self._report(DriveState.OFF)

    def _emergency_stop(self) -> bool:
        """Ramp down where the old connections still serve, then make sure over new ones. True if off."""
        cluster, self._cluster, self._is_stopping = self._open_cluster, None, True
        patience_s = min(self._settings.timeout_s, _EMERGENCY_S)
        addresses = dict(zip(cluster.boards, self._settings.addresses, strict=True))
        in_doubt = set() if self._state is DriveState.OFF else set(cluster.boards)

        def ramp_down(board: Board) -> None:
            board.commands.timeout_s = patience_s
            if board in in_doubt:
                self._ramp_to_zero([board])
                if not self._uses_slow_outputs:
                    in_doubt.remove(board)

        def make_sure(board: Board) -> None:
            if board not in in_doubt:
                board.close()
            board.drop()  # While the drive is on, there is no time to wait for the server.
            if self._drive.plays:
                rescue(*addresses[board], patience_s)
                in_doubt.discard(board)

        try:
            if self._state is DriveState.ON:
                self._report(DriveState.RAMPING)
            on_each(ramp_down, cluster.boards)  # First on all, since the master's trigger cuts every ramp.
            if not in_doubt:
                self._confirm_off()
            on_each(make_sure, cluster.boards)
        finally:
            cluster.drop()
            self._end_run()
            if in_doubt:
                names = ", ".join(sorted(board.address for board in in_doubt))
                _log.error("%s %s cannot be reached.", STILL_ON, names)
                self._report(DriveState.UNKNOWN)
            elif self._state is not DriveState.OFF:
                self._confirm_off()
        return not in_doubt

    def _end_run(self) -> None:
        self._is_on = self._is_stopping = False
        self._wanted, self._run = 0, None
        self._ready.clear()

    def _report(self, state: DriveState) -> None:
        self._state = state
        self._listener(state)

    def _pulse(self) -> None:
        if self._supervisor:
            self._supervisor.pulse()

    def connection_to(self, address: str) -> Board | None:
        """Lend the connection to "host:port", if it is open, to a switch on one of the board's pins."""
        boards = self._cluster.boards if self._cluster else []
        return next((board for board in boards if board.address == address), None)

    def expect_stop(self) -> None:
        self._is_stop_expected = True
        if supervisor := self._supervisor:
            supervisor.expect_stop()

    def close(self) -> None:
        with suppress(DigitizerError):  # The outputs have been seen to, and a failure of that is logged.
            self.stop()
        cluster, supervisor, self._cluster, self._supervisor = self._cluster, self._supervisor, None, None
        if cluster:
            cluster.close()
        if supervisor:
            supervisor.close()
        self._interruption.clear()

    def interrupt(self) -> None:
        self._interruption.set()

    def _check_interruption(self) -> None:
        if not self._is_stopping:
            self._interruption.check()

    @property
    def _open_cluster(self) -> Cluster:
        if self._cluster is None:
            raise not_open()
        return self._cluster
