"""The loop's state machine, and the one immutable status that others read."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from scanner_drivers.digitizer import Device, DigitizerError, DriveState, Origin
from scanner_drivers.interlock.temperatures import Temperatures


class Phase(StrEnum):
    IDLE = "idle"
    CONNECTING = "connecting"
    PREPARING = "preparing"
    BACKGROUND = "taking background"
    IMAGING = "imaging"
    CAPTURING = "capturing"
    STOPPING = "stopping"
    FAULT = "fault"
    CLOSED = "closed"


class Ending(StrEnum):
    FINISHED = "finished"
    STOPPED = "stopped"
    FAILED = "failed"


_NEXT = {
    Phase.IDLE: {Phase.CONNECTING, Phase.CLOSED},
    Phase.CONNECTING: {Phase.PREPARING, Phase.BACKGROUND, Phase.CAPTURING, Phase.STOPPING},
    Phase.PREPARING: {Phase.BACKGROUND, Phase.IMAGING, Phase.STOPPING},
    Phase.BACKGROUND: {Phase.IMAGING, Phase.STOPPING},
    Phase.IMAGING: {Phase.BACKGROUND, Phase.STOPPING},
    Phase.CAPTURING: {Phase.STOPPING},
    Phase.STOPPING: {Phase.IDLE, Phase.FAULT},
    Phase.FAULT: {Phase.IDLE, Phase.CONNECTING, Phase.CLOSED},
    Phase.CLOSED: set(),
}


@dataclass(frozen=True)
class Status:
    phase: Phase = Phase.IDLE
    ending: Ending | None = None
    """Why the last run ended."""
    error: BaseException | None = None
    """What ended it, in the phase FAULT."""
    refusal: BaseException | None = None
    """Why the last change of settings could not be prepared. The earlier ones stay in force."""
    progress: tuple[str, float] | None = None
    """What is being prepared, and the fraction done. Imaging may go on meanwhile."""
    origin: Origin = Origin.SIMULATION
    device: Device | None = None
    """The digitizer, while it is connected."""
    has_background: bool = False
    drive: DriveState = DriveState.OFF
    """The state of the fields that fieldfree switches. It stays unknown until that device answers again."""
    switches_drive: bool = True
    """False for a source that switches no fields, such as an oscilloscope. Its drive may be on regardless."""
    drive_warning: str | None = None
    """Set when the drive becomes unknown. Only `Runner.acknowledge_drive_warning` clears it."""
    temperatures: Temperatures | None = None
    """The newest readings of the thermometers, for as long as they are connected."""
    stop_heard: bool = False
    """True from the moment that the run is asked to end until it has, even while a driver blocks."""

    @property
    def is_running(self) -> bool:
        return self.phase not in (Phase.IDLE, Phase.FAULT, Phase.CLOSED)

    @property
    def state_name(self) -> str:
        """The phase or, for a digitizer's fault, its name."""
        if self.stop_heard:
            return Phase.STOPPING.value
        return self.error.fault.value if isinstance(self.error, DigitizerError) else self.phase.value


class StatusBoard:
    """Any thread may read, amend or wait. Only the acquisition thread changes the phase."""

    def __init__(self) -> None:
        self.current = Status()
        self._changed = threading.Condition()

    def amend(self, **changes: Any) -> None:
        with self._changed:
            self.current = replace(self.current, **changes)
            self._changed.notify_all()

    def enter(self, phase: Phase, **changes: Any) -> None:
        if phase not in _NEXT[self.current.phase]:
            raise RuntimeError(f"The loop cannot go from {self.current.phase} to {phase}.")
        if phase in (Phase.IDLE, Phase.FAULT, Phase.CLOSED):
            changes["stop_heard"] = False
        self.amend(phase=phase, **changes)

    def hear_stop(self) -> None:
        """Show at once that the present run, if there is one, was asked to end."""
        with self._changed:
            if self.current.is_running:
                self.amend(stop_heard=True)

    def wait_for(self, condition: Callable[[Status], bool], timeout_s: float | None) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: condition(self.current), timeout_s)
