"""Guarded calls into a driver, which may be a third party's, and tracking of the drive's state."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from app.loop.source import Source
from app.loop.status import StatusBoard
from recon.core.frame import Frame
from scanner_drivers.digitizer import (
    STILL_ON,
    Buffered,
    Device,
    Digitizer,
    DigitizerError,
    DriveState,
    Fault,
    Interruptible,
    ReportsDrive,
    Supervised,
    logging_failure,
)
from scanner_drivers.interlock.interlocked import Interlocked
from scanner_drivers.interlock.temperatures import Temperatures


class DriveMonitor:
    """Keeps `Status.drive` and `Status.drive_warning` up to date. Any thread may call."""

    def __init__(self, board: StatusBoard) -> None:
        self._board = board
        self._lock = threading.Lock()
        self._state = DriveState.OFF
        self._in_doubt: list[object] = []
        """The addresses of the devices that may still be driving."""

    def report(self, source: Source, state: DriveState) -> None:
        """Record the state of one source's drive. Another device that is unknown stays unknown."""
        with self._lock:
            self._in_doubt = [address for address in self._in_doubt if address != source.address]
            if state is DriveState.UNKNOWN:
                self._in_doubt.append(source.address)
                self._state = DriveState.OFF
                self._board.amend(drive=state, drive_warning=STILL_ON)
            else:
                self._state = state
                self._board.amend(drive=DriveState.UNKNOWN if self._in_doubt else state)

    def report_temperatures(self, temperatures: Temperatures | None) -> None:
        """Show the thermometers' newest readings in the status."""
        self._board.amend(temperatures=temperatures)

    def acknowledge(self, source: Source) -> None:
        """Clear the warning, and forget the unknown state of every device except the one in use."""
        with self._lock:
            self._in_doubt = [address for address in self._in_doubt if address == source.address]
            self._board.amend(drive=DriveState.UNKNOWN if self._in_doubt else self._state, drive_warning=None)


class Driver:
    """A digitizer whose `close`, `interrupt` and `expect_stop` never raise, and whose drive is followed.

    A digitizer that does not report its drive counts as on from `start` until `stop` returns. If its run
    ends in any other way, nothing has confirmed that the drive is off, so the state is unknown. It is also
    unknown if a switch of `[interlock]` did not confirm that the power is off.
    """

    def __init__(self, source: Source, monitor: DriveMonitor) -> None:
        self.digitizer = source.create()
        self._source, self._monitor = source, monitor
        self._state = DriveState.OFF
        self._is_simulated = self._has_failed = False
        self._is_inferred = source.digitizer_drives and not isinstance(self.digitizer, ReportsDrive)
        self._power = None if source.interlock.cuts_power else DriveState.OFF
        """The state of the mains and amplifiers. None until the switches have answered."""
        self._reporting = threading.Lock()
        self.interlocked: Interlocked | None = None
        """The digitizer within its switches and thermometers, if it has any."""
        if not source.interlock.is_empty:
            self.interlocked = Interlocked(
                self.digitizer,
                source.interlock,
                source.digitizer_drives,
                self._report_power,
                monitor.report_temperatures,
            )
        elif not source.replay and not source.settings.interlock.is_empty:
            logging.getLogger(__name__).warning("The simulated scanner uses no device of [interlock].")
        self._outer: Digitizer = self.interlocked or self.digitizer
        self._buffered = self.digitizer if isinstance(self.digitizer, Buffered) else None

    def open(self) -> Device:
        if isinstance(self.digitizer, ReportsDrive):
            self.digitizer.watch_drive(self._report)
        device = self._outer.open()
        if not isinstance(device, Device):
            raise TypeError(f"The driver's open() returned {device!r}. It must return a Device.")
        channels = self._source.settings.scanner.receiver.channels
        if device.volts_per_count and len(device.volts_per_count) not in (1, channels):
            raise DigitizerError(
                Fault.WRONG_SIZE,
                f"{device.name} gives gains for {len(device.volts_per_count)} channels, but the scanner has "
                f"{channels}. Make scanner.receiver.channels agree with the device.",
            )
        self._is_simulated = device.simulated
        return device

    def start(self, frames: int | None = None) -> None:
        self._has_failed = False
        self._infer(DriveState.ON)
        with self._noting_failure():
            self._outer.start(frames)

    def read(self, timeout_s: float) -> Frame | None:
        # This runs for each frame, where a context manager would cost more than the rest.
        try:
            return self._outer.read(timeout_s)
        except BaseException:
            self._note_failure()
            raise

    def is_frame_waiting(self) -> bool:
        """Whether `read` would return at once. False if the digitizer cannot tell."""
        return self._buffered is not None and self._buffered.is_frame_waiting()

    def stop(self) -> None:
        with self._noting_failure():
            self._outer.stop()
        if self._state is DriveState.ON:
            self._infer(DriveState.OFF)

    def close(self) -> None:
        with logging_failure(self.digitizer, "close"), self._noting_failure():
            self._outer.close()
        if self._state in (DriveState.ON, DriveState.RAMPING):
            is_off = self._is_inferred and (self._is_simulated or not self._has_failed)
            self._report(DriveState.OFF if is_off else DriveState.UNKNOWN)
            if not is_off:
                logging.getLogger(__name__).error("%s Its driver did not confirm that it is off.", STILL_ON)

    def interrupt(self) -> None:
        """Cut a wait short, if the digitizer can. Any thread may call."""
        if self.interlocked:
            self.interlocked.interrupt()
        if isinstance(self.digitizer, Interruptible):
            with logging_failure(self.digitizer, "interrupt"):
                self.digitizer.interrupt()

    def expect_stop(self) -> None:
        """Tell the digitizer's supervisor, if it has one, that Stop was pressed. Any thread may call."""
        if self.interlocked:
            self.interlocked.expect_stop()
        if isinstance(self.digitizer, Supervised):
            with logging_failure(self.digitizer, "expect_stop"):
                self.digitizer.expect_stop()

    def _infer(self, state: DriveState) -> None:
        if self._is_inferred:
            self._report(state)

    def _report(self, state: DriveState) -> None:
        self._state = state
        self._show()

    def _report_power(self, state: DriveState) -> None:
        if self._source.interlock.cuts_power:
            self._power = state
            self._show()

    def _show(self) -> None:
        with self._reporting:
            state, power = self._state, self._power
            is_switched_only = self._source.interlock.cuts_power and not self._source.digitizer_drives
            if power and (power is DriveState.UNKNOWN or is_switched_only):
                state = power
            if power or state is not DriveState.OFF:  # An earlier doubt stands until the switches answer.
                self._monitor.report(self._source, state)

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._note_failure()
            raise

    def _note_failure(self) -> None:
        if self.interlocked and self.interlocked.has_stopped:
            self._infer(DriveState.OFF)
        else:
            self._has_failed = True
