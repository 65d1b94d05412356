"""A digitizer with its switches and thermometers: power comes before the ramp, and goes after it."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Protocol, runtime_checkable

from recon.core.frame import Frame
from scanner_drivers import supervisor
from scanner_drivers.digitizer import (
    STILL_ON,
    Device,
    Digitizer,
    DigitizerError,
    DriveState,
    Fault,
    Interruptible,
    Supervised,
    logging_failure,
)
from scanner_drivers.interlock.polling import Poller
from scanner_drivers.interlock.settings import InterlockSettings
from scanner_drivers.interlock.switchboard import POWER_OFF, Switchboard, cut_power
from scanner_drivers.interlock.temperatures import Overheated, Temperatures, Thermometers
from scanner_drivers.waiting import GLANCE_S, Deadline, Interruption, not_open

_LONGEST_CALL_S = 120.0
"""For `start` and `stop`, which may regulate and ramp."""
_log = logging.getLogger(__name__)


@runtime_checkable
class WiresInterlock(Protocol):
    """A digitizer that emulates its own switches and thermometers."""

    def wire_interlock(self, settings: InterlockSettings) -> InterlockSettings:
        """Return the settings with the emulators' addresses. It is called after `open`."""

    def unwire_interlock(self) -> None:
        """End the emulators. It is called after `close`, once the power has been switched off."""


class Interlocked:
    """Wraps any digitizer, and follows the `Digitizer` protocol itself.

    Parameters
    ----------
    digitizer
        The digitizer, not yet opened.
    settings
        The devices.
    drives
        Whether stopping the digitizer stops the fields.
    on_power
        Is told whether the mains and amplifiers are on, off or unknown, from any thread.
    on_temperatures
        Is given the readings at each poll, from any thread, and None after `close`.
    """

    def __init__(
        self,
        digitizer: Digitizer,
        settings: InterlockSettings,
        drives: bool = True,
        on_power: Callable[[DriveState], None] = lambda state: None,
        on_temperatures: Callable[[Temperatures | None], None] = lambda temperatures: None,
    ) -> None:
        self.keeps_mains = False
        """Whether `stop` leaves the mains on. It spares their contactor in a series of short runs."""
        self.has_stopped = True
        """False from the digitizer's `start` until its `stop` has returned."""
        self._digitizer, self._settings, self._drives = digitizer, settings, drives
        self._on_power, self._on_temperatures = on_power, on_temperatures
        self._interruption = Interruption()
        self._switching, self._noting = threading.RLock(), threading.Lock()
        self._is_open = self._is_running = self._is_stopping = self._has_cut = False
        self._fault: DigitizerError | None = None
        self._due = Deadline()
        """When the watch steps in, unless the caller's thread has been back."""
        self._switchboard = Switchboard(InterlockSettings(), None)
        self._thermometers = Thermometers(InterlockSettings(), self._note_fault)
        self._supervisor: supervisor.Supervisor | None = None
        self._watch: Poller | None = None

    def open(self) -> Device:
        """Open the digitizer, then the devices, and make sure that the power is off."""
        device, settings = self._digitizer.open(), self._settings
        if isinstance(self._digitizer, WiresInterlock):
            settings = self._digitizer.wire_interlock(settings)
        self._switchboard = Switchboard(settings, self._digitizer)
        self._thermometers = Thermometers(settings, self._note_fault)
        if settings.cuts_power:
            self._supervisor = supervisor.Supervisor(partial(cut_power, settings))
        self._switchboard.open()
        self._on_power(DriveState.OFF)
        if failures := self._switchboard.try_each([("motors", True)]):  # A robot homes before any run.
            raise failures[0]
        self._thermometers.open()
        if self._supervisor:
            self._supervisor.wait_until_ready(self._interruption.check)
        self._is_open, self._has_cut = True, False
        self._watch = Poller("interlock", self._keep_watch, min(settings.poll_s, 0.25))
        return device

    @property
    def temperatures(self) -> Temperatures:
        """The newest readings."""
        return self._thermometers.latest

    def check_thermometers(self) -> None:
        """Raise `DigitizerError` if a temperature is stale or unreadable. A high one is no fault here."""
        if (fault := self._thermometers.fault) and not isinstance(fault, Overheated):
            raise fault

    def start(self, frames: int | None = None) -> None:
        """Check the temperatures, switch on, wait for the amplifiers, and start the digitizer."""
        if not self._is_open:
            raise not_open()
        if frames == 0:
            return self.stop()
        with self._off_on_failure():
            self._due = Deadline(_LONGEST_CALL_S)
            self._raise_fault()
            if not self._is_running:
                self._is_running = True
                self._switch_on()
            self.has_stopped = False
            self._digitizer.start(frames)
        self._due = Deadline(supervisor.PATIENCE_S)
        return None

    def _switch_on(self) -> None:
        if not self._settings.switches:
            return
        if self._supervisor:
            self._supervisor.arm()
        with self._switching:
            self._raise_fault()
            self._on_power(DriveState.ON)
            self._switchboard.switch_on()
        self._switchboard.watch()
        settled = Deadline(self._settings.settle_s)
        while not settled.passed:
            self._interruption.sleep(min(GLANCE_S, settled.left_s))
            self._raise_fault()
        self._raise_fault()

    def read(self, timeout_s: float) -> Frame | None:
        """Read a frame and attach the temperatures, or stop the drive and raise if a device says so."""
        if not self._is_running:
            return self._digitizer.read(timeout_s)
        with self._off_on_failure():
            self._due = Deadline(supervisor.PATIENCE_S + timeout_s)
            self._raise_fault()
            frame = self._digitizer.read(timeout_s)
            celsius = self.temperatures.celsius
            self._raise_fault()  # The power may have been gone while the frame was taken.
        return replace(frame, temperatures_celsius=celsius) if frame and celsius else frame

    def stop(self) -> None:
        """Stop the digitizer, then try every step of switching off."""
        with self._off_on_failure():
            self._is_stopping, self._due = True, Deadline(_LONGEST_CALL_S)
            self._digitizer.stop()
            self.has_stopped = True
            if self._is_running:
                # A trip since the last poll would otherwise let the last frames pass for good ones.
                self._switchboard.watch()
                if fault := self._switchboard.fault:
                    raise fault
        if failures := self._switch_off(keeps_mains=self.keeps_mains and not self._fault):
            raise DigitizerError(Fault.INTERLOCK, self._verdict(failures))

    def rest(self, is_cooling: bool = False) -> None:
        """Between runs, switch off the mains that `keeps_mains` left on. For cooling the heater stays off."""
        if failures := self._switch_off(is_cooling=is_cooling):
            raise DigitizerError(Fault.INTERLOCK, self._verdict(failures))

    def close(self) -> None:
        """Close the digitizer, switch off, and disconnect the devices."""
        self._is_stopping, self._due = True, Deadline(_LONGEST_CALL_S)
        try:
            self._digitizer.close()
        finally:
            if self._is_open and (failures := self._switch_off()):
                _log.error("%s", self._verdict(failures))
            self._is_open = False
            if self._watch:
                self._watch.close(self._settings.stale_s)
            if self._supervisor:
                self._supervisor.close()
            self._switchboard.close()
            self._thermometers.close()
            if isinstance(self._digitizer, WiresInterlock):
                self._digitizer.unwire_interlock()
            self._watch = self._supervisor = self._fault = None
            self._interruption.clear()
            self._on_temperatures(None)

    def interrupt(self) -> None:
        """From any thread: cut short the waits of this wrapper, though not those of the digitizer."""
        self._interruption.set()

    def expect_stop(self) -> None:
        """From any thread: Stop was pressed, so cut the power soon unless the caller's thread is back."""
        if not self._is_stopping and self._due.left_s <= supervisor.PATIENCE_S + 1:
            self._hurry()

    def _hurry(self) -> None:
        self._due = Deadline(min(self._due.left_s, supervisor.STOP_PATIENCE_S))

    def _note_fault(self) -> None:
        """Keep the first fault of a run, even one that has passed when the caller's thread next looks."""
        with self._noting:
            if self._is_running or self._switchboard.is_live:
                self._fault = self._fault or self._present_fault

    @property
    def _present_fault(self) -> DigitizerError | None:
        return self._thermometers.fault or self._switchboard.fault

    def _raise_fault(self) -> None:
        with self._noting:
            self._fault = self._fault or self._present_fault
            if self._fault:
                raise self._fault
        if self._supervisor and self._is_running:
            self._supervisor.check()

    @contextmanager
    def _off_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            cause = (self._has_cut and isinstance(error, DigitizerError) and self._fault) or error
            failures = self._halt_digitizer(is_sound=error is self._fault and not self._has_cut)
            failures += self._switch_off()
            if not isinstance(cause, DigitizerError):
                if failures:
                    _log.error("%s", self._verdict(failures))
                raise
            message = self._verdict([cause, *failures])
            if cause.fault in (Fault.OVERHEATED, Fault.INTERLOCK) and STILL_ON not in message:
                message += self._consequence(failures)
            if isinstance(cause, Overheated) and not failures and not self._has_cut:
                raise Overheated(message) from None
            raise DigitizerError(cause.fault, message) from error

    def _consequence(self, failures: list[DigitizerError]) -> str:
        if not self._drives and not self._settings.cuts_power:
            return f" No switch in [interlock] cuts this scanner's power. {STILL_ON}"
        return "" if failures else " The drive is off."

    def _halt_digitizer(self, is_sound: bool) -> list[DigitizerError]:
        """Ramp down. A digitizer that has failed may only be closed."""
        self._is_stopping, self._due = True, Deadline(_LONGEST_CALL_S)
        failures = []
        if is_sound:
            try:
                self._digitizer.stop()
                self.has_stopped = True
                return []
            except BaseException as error:
                failures.append(DigitizerError(Fault.INTERLOCK, f"The digitizer did not stop. {error}"))
        with logging_failure(self._digitizer, "close"):
            self._digitizer.close()
        return failures

    def _switch_off(self, keeps_mains: bool = False, is_cooling: bool = False) -> list[DigitizerError]:
        with self._switching:
            failures = self._switchboard.try_each(POWER_OFF[:1] if keeps_mains else POWER_OFF)
            if failures and keeps_mains:
                keeps_mains = False
                failures += self._switchboard.try_each(POWER_OFF[1:])
            # A heater would work against the cooling, or run with no thermometer to watch it.
            if is_cooling or isinstance(self._fault, Overheated) or self._thermometers.fault:
                failures += self._switchboard.try_each([("heater", False)])
            elif not keeps_mains:
                failures += self._switchboard.try_each([("heater", True)])
            failures += self._switchboard.try_each([("motors", True)])
            with self._noting:
                self._is_running = self._is_stopping = False
                self._due, self._fault = Deadline(), None
            self._report_power(keeps_mains)
            return failures

    def _report_power(self, is_meant_to_be_live: bool) -> None:
        if not self._switchboard.is_live:
            if self._supervisor:
                self._supervisor.disarm()
            self._on_power(DriveState.OFF)
        elif not is_meant_to_be_live:
            self._on_power(DriveState.UNKNOWN)

    def _verdict(self, errors: list[DigitizerError]) -> str:
        message = " ".join(str(error) for error in errors)
        if self._switchboard.is_live and STILL_ON not in message:
            return f"{message.replace(' The drive is off.', '')} {STILL_ON}"
        return message

    def _keep_watch(self) -> None:
        """On a thread of its own: publish the temperatures, and act if the caller's thread does not."""
        if self._supervisor:
            self._supervisor.pulse()  # It stands in for this thread, should the whole process die or freeze.
        self._note_fault()
        if self._settings.thermometers:
            self._on_temperatures(self.temperatures)
        if self._switchboard.is_heating and self._thermometers.fault:
            with self._switching:
                for failure in self._switchboard.try_each([("heater", False)]):
                    _log.error("%s", failure)
        if self._fault and not self._is_stopping:
            self._hurry()
        if self._due.passed and not self._has_cut and (self._fault or self._switchboard.is_live):
            self._cut()

    def _cut(self) -> None:
        with self._switching:
            if not self._due.passed:
                return
            self._due = Deadline()
            if self._is_running:
                self._fault = self._fault or DigitizerError(
                    Fault.INTERLOCK,
                    "No frame was read for too long, so the power was cut. Look for a blocked frame sink, "
                    "an overloaded computer or a dead link, then start again.",
                )
                self._has_cut = True
                if isinstance(self._digitizer, Supervised):
                    with logging_failure(self._digitizer, "expect_stop"):
                        self._digitizer.expect_stop()
                if isinstance(self._digitizer, Interruptible):
                    with logging_failure(self._digitizer, "interrupt"):
                        self._digitizer.interrupt()
            if failures := self._switchboard.try_each(POWER_OFF):
                _log.error("%s", self._verdict(failures))
            self._report_power(is_meant_to_be_live=False)
