"""The Red Pitaya driver. Whatever ends a run, the outputs go to zero before the caller hears of it."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.scanner import Scanner
from scanner_drivers.digitizer import STILL_ON, Device, DigitizerError, DriveState, Fault
from scanner_drivers.red_pitaya.board import Board, retry_if_dropped
from scanner_drivers.red_pitaya.drive import Drive, repertoire, rescue, switch_off, zero_levels
from scanner_drivers.red_pitaya.interlocks import check_at_rest, check_stop_input
from scanner_drivers.red_pitaya.options import BoardOptions
from scanner_drivers.red_pitaya.stream import Stream, trigger_lost
from scanner_drivers.red_pitaya.timing import plan_timing
from scanner_drivers.supervisor import Supervisor
from scanner_drivers.waiting import Deadline, Interruption, not_open

EMULATOR_SERIAL = "EMULATOR"
_EMERGENCY_S = 2.0
_TOP_COUNT = 32764  # 14 bits, shifted to fill 16.


class RedPitayaDigitizer:
    def __init__(self, settings: BoardOptions, scanner: Scanner) -> None:
        self._settings, self._scanner = settings, scanner
        self._timing = plan_timing(scanner)
        self._drive = Drive(settings, scanner, self._timing)
        channels = scanner.receiver.channels
        self._inputs = [number - 1 for number in settings.inputs] or list(range(channels))
        if len(self._inputs) != channels:
            raise InputError(f"The scanner has {channels} receive channels. Give as many digitizer.inputs.")
        repertoire(settings, scanner).check(scanner)
        self._state = DriveState.OFF
        self._listener: Callable[[DriveState], None] = lambda state: None
        self._interruption = Interruption()
        self._board: Board | None = None
        self._supervisor: Supervisor | None = None
        self._stream: Stream | None = None
        self._is_on = self._is_stopping = False
        self._wanted: float = 0
        self._ring = self._origin = self._written = 0
        self._first_number = self._next_number = 0
        self._origin_s: float | None = None
        self._overdue = Deadline()
        self._spoilt: Deadline | None = None

    def watch_drive(self, listener: Callable[[DriveState], None]) -> None:
        self._listener = listener

    def open(self) -> Device:
        settings = self._settings
        if self._drive.plays and not self._supervisor:
            cut = partial(rescue, settings.host, settings.ports, _EMERGENCY_S)
            self._supervisor = Supervisor(cut, self._report)
        device = retry_if_dropped(self._connect)
        if self._supervisor:
            self._supervisor.wait_until_ready(self._interruption.check)
        return device

    def _connect(self) -> Device:
        settings = self._settings
        if self._board:
            self._board.drop()
            self._board = None
        self._board = board = Board(
            settings.host, settings.ports, settings.timeout_s, self._check_interruption
        )
        switch_off(board)  # The last client's trigger and offsets are still there.
        self._report(DriveState.OFF)
        board.check_version()
        self._configure(board)
        queries = (f"RP:CAL:ADC:CH{index}:{entry}?" for entry in ("SCA", "OFF") for index in self._inputs)
        ring, *calibration = board.numbers("RP:ADC:BUFFER:SIZE?", *queries)
        self._ring = int(ring)
        scales, offsets = calibration[: len(self._inputs)], calibration[len(self._inputs) :]
        if 0 in scales:
            raise DigitizerError(
                Fault.REFUSED, f"An input of {board.address} has a scale of 0. Calibrate it."
            )
        simulated = EMULATOR_SERIAL in board.identity
        return Device(
            "Red Pitaya emulator" if simulated else f"Red Pitaya at {settings.host}",
            volts_per_count=tuple(scale / self._timing.filter_gain for scale in scales),
            offset_volts=tuple(offsets),
            simulated=simulated,
            full_scale_counts=int(_TOP_COUNT * self._timing.filter_gain),
        )

    def _configure(self, board: Board) -> None:
        wanted = {
            "RP:ADC:DEC": str(self._timing.decimation),
            "RP:ADC:FIRENABLED": "ON",
            "RP:TRIG:MODE": self._settings.trigger.upper(),
            "RP:INSTANTRESET:MODE": "ON" if self._settings.stop_input else "OFF",
        }
        board.command("RP:TRIG:ALIVE OFF", "RP:MODE CONFIGURATION")
        board.command(*(f"{name} {value}" for name, value in wanted.items()))
        for (name, value), actual in zip(
            wanted.items(), board.ask(*(f"{name}?" for name in wanted)), strict=True
        ):
            if actual != value:
                raise DigitizerError(
                    Fault.WRONG_SIZE if name.endswith("DEC") else Fault.REFUSED,
                    f"{board.address} was told {name} {value} and took {actual[:40]}. Make the configuration "
                    "agree with it.",
                )
        self._drive.configure(board)
        board.command("RP:MODE ACQUISITION")

    def start(self, frames: int | None = None) -> None:
        self.stop()
        if frames == 0:
            return
        board, timing = self._open_board, self._timing
        # A block ends with its frame. The first follows the ramp, at the step that the numbering is at.
        origin = timing.first_sample + self._scanner.samples - timing.stride
        ramp = self._settings.ramp_s * timing.rate_hz if self._drive.plays else 0
        skipped = max(math.ceil(ramp / timing.stride), int(origin < 0))
        skipped += (self._next_number - skipped) % self._scanner.trajectory.steps
        self._origin, self._first_number = origin + skipped * timing.stride, self._next_number
        self._wanted = math.inf if frames is None else frames
        self._written, self._origin_s, self._spoilt = 0, None, None
        self._is_on = True
        with self._off_on_failure():
            check_at_rest(board, self._settings)
            if self._supervisor:
                self._supervisor.arm()
                self._report(DriveState.RAMPING)
                self._drive.set_levels(board)
                check_at_rest(board, self._settings)  # A pin may have risen while the levels were set.
            board.command("RP:TRIG ON")
        self._overdue = Deadline(self._settings.timeout_s)

    def read(self, timeout_s: float) -> Frame | None:
        if not self._wanted:
            self.stop()
            self._interruption.sleep(timeout_s)
            return None
        limit = Deadline(timeout_s)
        with self._off_on_failure():
            if self._supervisor:
                self._supervisor.check()
            self._stream = self._stream or self._await_first_sample(limit)
            while self._stream and (block := self._stream.next_block(limit, self._wanted)):
                if block.samples is not None:
                    return self._frame(block.index, block.samples)
                self._spoilt = self._spoilt or Deadline(self._settings.timeout_s + self._scanner.interval_s)
                if self._spoilt.passed:
                    raise DigitizerError(
                        Fault.BAD_DATA,
                        "The board overwrites every frame before it is sent. Use a faster link, or lower "
                        "scanner.sample_rate_hz.",
                    )
                if limit.passed:
                    break
        return None

    def _await_first_sample(self, limit: Deadline) -> Stream | None:
        """A server that is asked for samples which are not there yet is deaf until they are."""
        while True:
            before = self._written
            if self._write_pointer() > self._origin:
                if self._state is DriveState.RAMPING:
                    self._report(DriveState.ON)
                return Stream(
                    self._open_board, self._timing, self._origin, self._ring, self._write_pointer, self._pulse
                )
            self._pulse()
            if self._written > before:
                self._overdue = Deadline(self._settings.timeout_s)
            elif self._overdue.passed:
                raise trigger_lost(self._open_board)
            self._interruption.sleep(min(0.005, limit.left_s))
            if limit.passed:
                return None

    def _write_pointer(self) -> int:
        """Also the round of checks that is made between transfers."""
        board = self._open_board
        written, decimation, tripped, held = board.numbers(
            "RP:ADC:WP?", "RP:ADC:DEC?", "RP:INSTANTRESET:TRIGGERED?", "RP:INSTANTRESET:STATUS?"
        )
        check_stop_input(self._settings, bool(held), bool(tripped))
        if decimation != self._timing.decimation:
            raise DigitizerError(
                Fault.WRONG_SIZE,
                f"{board.address} has changed its rate. Start again to set it back.",
            )
        if written < self._written:
            raise DigitizerError(
                Fault.RESTARTED,
                f"{board.address} has begun to count afresh. Check its trigger.",
            )
        self._written = int(written)
        if written and self._origin_s is None:
            self._origin_s = time.time() + (self._origin - written) / self._timing.rate_hz
        return self._written

    def _frame(self, index: int, block: Array) -> Frame:
        received_s, timing = time.perf_counter(), self._timing
        samples = np.empty(self._scanner.frame_shape, np.int16)
        gap = timing.stride - self._scanner.samples
        for row, column in zip(samples, self._inputs, strict=True):
            row[:] = block[gap:, column]
        self._wanted -= 1
        self._spoilt = None
        self._next_number = self._first_number + index + 1
        top = int(_TOP_COUNT * timing.filter_gain)
        return Frame(
            samples,
            number=self._first_number + index,
            timestamp_s=(self._origin_s or 0.0) + (index * timing.stride + gap) / timing.rate_hz,
            received_s=received_s,
            delay_s=timing.delay_s,
            clipped=bool(samples.max() >= top or samples.min() <= -top),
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
        board, self._is_stopping = self._open_board, True
        with self._off_on_failure():
            self._ramp_to_zero(board)
            if self._stream:
                self._stream.finish()
            board.command("RP:TRIG OFF")
        self._end_run()

    def _ramp_to_zero(self, board: Board) -> None:
        if self._state is DriveState.ON:
            self._report(DriveState.RAMPING)
        self._drive.ramp_down(board, self._pulse)
        zero_levels(board)
        self._confirm_off()

    def _confirm_off(self) -> None:
        if self._supervisor:
            self._supervisor.disarm()
        self._report(DriveState.OFF)

    def _emergency_stop(self) -> bool:
        """Ramp down if the old connection still serves, then make sure over a new one. True if off."""
        settings, board, self._board, self._is_stopping = self._settings, self._open_board, None, True
        board.commands.timeout_s = patience_s = min(settings.timeout_s, _EMERGENCY_S)
        try:
            if self._state is not DriveState.OFF:
                with suppress(DigitizerError):
                    self._ramp_to_zero(board)
            if self._state is DriveState.OFF:
                board.close()
            board.drop()  # While the drive is on, there is no time to wait for the server.
            if self._drive.plays:
                with suppress(DigitizerError):
                    rescue(settings.host, settings.ports, patience_s)
                    self._confirm_off()
        finally:
            board.drop()
            self._end_run()
            if self._state is not DriveState.OFF:
                logging.getLogger(__name__).error("%s %s cannot be reached.", STILL_ON, board.address)
                self._report(DriveState.UNKNOWN)
        return self._state is DriveState.OFF

    def _end_run(self) -> None:
        self._is_on = self._is_stopping = False
        self._wanted, self._stream = 0, None

    def _report(self, state: DriveState) -> None:
        self._state = state
        self._listener(state)

    def _pulse(self) -> None:
        if self._supervisor:
            self._supervisor.pulse()

    def connection_to(self, address: str) -> Board | None:
        """Lend the connection to "host:port", if it is open, to a switch on one of the board's pins."""
        return self._board if self._board and self._board.address == address else None

    def expect_stop(self) -> None:
        if supervisor := self._supervisor:
            supervisor.expect_stop()

    def close(self) -> None:
        with suppress(DigitizerError):  # The outputs have been seen to, and a failure of that is logged.
            self.stop()
        board, supervisor, self._board, self._supervisor = self._board, self._supervisor, None, None
        if board:
            board.close()
        if supervisor:
            supervisor.close()
        self._interruption.clear()

    def interrupt(self) -> None:
        self._interruption.set()

    def _check_interruption(self) -> None:
        if not self._is_stopping:
            self._interruption.check()

    @property
    def _open_board(self) -> Board:
        if self._board is None:
            raise not_open()
        return self._board
