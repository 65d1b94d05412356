"""The loop's state machine, and the immutable status that other threads read."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from scanner_drivers.digitizer import Device, DigitizerError, DriveState, Origin
from scanner_drivers.interlock.temperatures import Temperatures


class Phase(StrEnum):
    """What the loop is doing. `CAPTURING` is acquisition without reconstruction."""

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
    """Why a run ended."""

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
    """The state of a `Runner` at one moment. It is immutable, so any thread may read it."""

    phase: Phase = Phase.IDLE
    ending: Ending | None = None
    """Why the last run ended."""
    error: BaseException | None = None
    """The exception that ended the last run, while the phase is FAULT."""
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
        """Whether a run is under way, from connecting until it has stopped."""
        return self.phase not in (Phase.IDLE, Phase.FAULT, Phase.CLOSED)

    @property
    def state_name(self) -> str:
        """A word for display: the phase, "stopping" once Stop is heard, or a digitizer's fault."""
        if self.stop_heard:
            return Phase.STOPPING.value
        return self.error.fault.value if isinstance(self.error, DigitizerError) else self.phase.value


class StatusBoard:
    """Holds the current `Status`. Any thread may amend it, but only acquisition changes the phase."""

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
