"""Switches the mains, the heater, the motors and the amplifiers in their order."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from scanner_drivers.digitizer import Digitizer, DigitizerError, logging_failure
from scanner_drivers.interlock.devices import Role, SwitchSettings
from scanner_drivers.interlock.polling import Poller, interlock_fault
from scanner_drivers.interlock.settings import InterlockSettings

Step = tuple[Role, bool]
WAY_UP: tuple[Step, ...] = ("mains", True), ("heater", False), ("motors", False), ("amplifier", True)
POWER_OFF: tuple[Step, ...] = ("amplifier", False), ("mains", False)
_POWER = "amplifier", "mains"


class _Guarded:
    """One switch, whose calls are kept apart and whose failures are named."""

    def __init__(self, settings: SwitchSettings, digitizer: Digitizer | None, patience_s: float) -> None:
        self.settings, self.device = settings, settings.create(digitizer)
        self.states: dict[Role, bool | None] = {}
        """What each role was last confirmed to be. None after a failure."""
        self.live: set[Role] = set()
        """The roles that we may have given power to, and that are not confirmed to be off again."""
        self.is_watched = False
        self.fault: DigitizerError | None = None
        self._lock, self._patience_s = threading.Lock(), patience_s

    @contextmanager
    def attempt(self, problem: str) -> Iterator[None]:
        if not self._lock.acquire(timeout=self._patience_s):
            raise interlock_fault(self.settings.label, problem, "It is stuck in an earlier call.")
        try:
            yield
        except Exception as error:
            raise interlock_fault(self.settings.label, problem, error) from error
        finally:
            self._lock.release()

    def set(self, role: Role, on: bool) -> None:
        if role not in self.settings.roles or self.states.get(role) is on:
            return
        with self.attempt(f"did not switch the {role} {'on' if on else 'off'}"):
            self.states[role] = None
            if on and role in _POWER:
                self.live.add(role)
            self.device.set(role, on)
            self.states[role] = on
            if not on:
                self.live.discard(role)

    def check(self) -> None:
        try:
            if self.is_watched:
                with self.attempt("reports a fault"):
                    if self.is_watched:
                        self.device.check()
        except DigitizerError as error:
            self.fault = self.fault or error


class Switchboard:
    """All switches of a scanner."""

    def __init__(self, settings: InterlockSettings, digitizer: Digitizer | None) -> None:
        self._settings = settings
        self._switches = [_Guarded(switch, digitizer, settings.stale_s) for switch in settings.switches]
        self._pollers: list[Poller] = []

    def open(self) -> None:
        """Connect, and take away any power that an earlier program left on. Every switch is tried."""
        failures = []
        for switch in self._switches:
            try:
                with switch.attempt("cannot be used"):
                    switch.device.open()
            except DigitizerError as error:
                failures.append(error)
        if failures := failures + self.try_each(POWER_OFF):
            raise failures[0]
        self._pollers = [Poller("switch", switch.check, self._settings.poll_s) for switch in self._switches]

    def switch_on(self) -> None:
        """Take the steps before a scan, and raise at the first that fails."""
        for switch in self._switches:
            switch.fault = switch.fault if self.is_live else None
        for role, on in WAY_UP:
            for switch in self._switches:
                switch.set(role, on)

    def watch(self) -> None:
        """Check every switch now, and from now on in the background."""
        for switch in self._switches:
            switch.is_watched = True
            switch.check()

    def try_each(self, steps: Iterable[Step]) -> list[DigitizerError]:
        """Take every step on every switch, whatever fails. Return the failures."""
        failures = []
        for role, on in steps:
            for switch in self._switches:
                switch.is_watched &= (role, on) != ("mains", False)
                try:
                    switch.set(role, on)
                except DigitizerError as error:
                    failures.append(error)
        return failures

    @property
    def is_live(self) -> bool:
        """Whether the mains or an amplifier may have power from us."""
        return any(switch.live for switch in self._switches)

    @property
    def is_heating(self) -> bool:
        """Whether we have switched a heater on."""
        return any(switch.states.get("heater") for switch in self._switches)

    @property
    def fault(self) -> DigitizerError | None:
        """What a watched switch has reported, or that it has fallen silent."""
        for switch, poller in zip(self._switches, self._pollers, strict=False):
            if switch.is_watched and switch.fault:
                return switch.fault
            if switch.is_watched and poller.age_s > self._settings.stale_s:
                problem = f"has not answered for {self._settings.stale_s:g} s"
                return interlock_fault(switch.settings.label, problem, "Check it, and restart it.")
        return None

    def close(self) -> None:
        """End the threads and disconnect. It switches nothing."""
        for poller in self._pollers:
            poller.close(self._settings.stale_s)
        for switch in self._switches:
            with logging_failure(switch.device, "close"):
                switch.device.close()


def cut_power(settings: InterlockSettings) -> None:
    """Switch the amplifiers and the mains off over new connections, or raise. The supervisor calls it."""
    switchboard = Switchboard(settings, None)
    try:
        switchboard.open()
    finally:
        switchboard.close()
