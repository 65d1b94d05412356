"""The protocol that every source of frames follows. One thread makes all calls on a digitizer."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol, runtime_checkable

from recon.core.arrays import Array, Vector3
from recon.core.frame import Frame

STILL_ON = "THE DRIVE MAY STILL BE ON: switch the amplifiers off by hand."


class DriveState(StrEnum):
    """The state of the fields that a digitizer switches."""

    OFF = "off"
    RAMPING = "ramping"
    """Rising or falling, or armed and waiting for an external trigger."""
    ON = "on"
    UNKNOWN = "unknown"
    """It was on, and switching it off could not be confirmed."""


class Origin(StrEnum):
    """Where frames come from: a simulation, a replayed file or real hardware."""

    SIMULATION = "simulation"
    REPLAY = "replay"
    HARDWARE = "hardware"


class Fault(StrEnum):
    """The kinds of fault that a digitizer reports in a `DigitizerError`."""

    UNREACHABLE = "unreachable"
    REFUSED = "refused"
    NO_TRIGGER = "no trigger"
    SILENT = "silent"
    DISCONNECTED = "disconnected"
    RESTARTED = "restarted"
    BAD_DATA = "bad data"
    WRONG_SIZE = "wrong frame size"
    OVERHEATED = "overheated"
    INTERLOCK = "interlock"
    FIELD = "drive field"


class DigitizerError(Exception):
    """A fault of a digitizer. After one, only `close` may be called.

    Parameters
    ----------
    fault : Fault
        The kind of fault.
    message : str
        What happened, and what the user should do.
    """

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(message)
        self.fault = fault


class EndOfFrames(Exception):
    """A finite source, such as a file, has given its last frame."""


@dataclass(frozen=True)
class Device:
    """The description of an opened digitizer.

    Parameters
    ----------
    name : str
        The device's name, for display.
    volts_per_count, offset_volts : tuple of float, optional
        Each channel's calibration, if the device knows it: volts = count * volts_per_count + offset_volts.
    simulated : bool, optional
        Whether the far end is a simulator or an emulator.
    can_wait : bool, optional
        Whether the device holds frames back for a slow reader instead of losing them.
    full_scale_counts : int, optional
        The count at which the ADC clips.
    """

    name: str
    volts_per_count: tuple[float, ...] | None = None
    """For each channel, where the device knows better than the configuration."""
    offset_volts: tuple[float, ...] | None = None
    """For each channel: volts = count * volts_per_count + offset_volts."""
    simulated: bool = False
    """Whether the far end is a simulator or an emulator. Only then is a `SimulatedBore` of any use."""
    can_wait: bool = False
    """Whether it holds its frames back for a slow reader, and so loses nothing by being read late."""
    full_scale_counts: int = 32767
    """The count at which the ADC clips, from which the headroom is measured."""


class Digitizer(Protocol):
    """The interface of a driver: `open`, then `start`, `read` and `stop` for each run, then `close`.

    One thread makes all calls.
    """

    def open(self) -> Device:
        """Connect, configure the device and read its settings back. Nothing is driven or acquired yet.

        Returns
        -------
        Device
            The device's description.
        """

    def start(self, frames: int | None = None) -> None:
        """Start a run. No frame of an earlier run is returned afterwards.

        Parameters
        ----------
        frames : int, optional
            The number of frames to acquire. By default the run is endless.
        """

    def read(self, timeout_s: float) -> Frame | None:
        """Wait for the next whole frame.

        The caller polls with short timeouts so that Stop works. The driver keeps its own deadline across
        calls, and raises `DigitizerError` when that passes.

        Parameters
        ----------
        timeout_s : float
            The longest time to wait in this call, in seconds.

        Returns
        -------
        Frame or None
            The frame, with (channels, samples) in ADC counts, or None if it has not arrived yet.
        """

    def stop(self) -> None:
        """End the run and leave the outputs at zero. Harmless when no run is on."""

    def close(self) -> None:
        """Stop, as far as the link allows, and release everything. Never raises; may be repeated."""


@runtime_checkable
class Buffered(Protocol):
    """A digitizer that can tell whether its next frame has arrived. The loop then passes on whole blocks."""

    def is_frame_waiting(self) -> bool:
        """Return whether `read(0)` is likely to give a frame. It must neither block nor raise."""


@runtime_checkable
class SimulatedBore(Protocol):
    """A digitizer that can change what is in the bore. Call between runs."""

    def empty_bore(self, empty: bool) -> None:
        """Take everything out, or put it back. Frames of an empty bore have `is_background` set."""

    def place_sample(self, position_m: Vector3 | None) -> None:
        """Replace the phantom by a point of unit amount; None brings the phantom back."""


@runtime_checkable
class SweepsOffsets(Protocol):
    """A digitizer that steps through offset fields under a running drive."""

    def sweep_offsets(self, offsets_t: Array | None, repeats: int = 1) -> None:
        """Set the offset fields (rows, 3) in T for the runs that follow. None ends that. Call between runs.

        The next run counts its frames from 0, and frame n is taken at row (n // repeats) modulo the rows.
        Raises `InputError` if a field is beyond a limit. It needs no connection.
        """


@runtime_checkable
class ReportsDrive(Protocol):
    """A digitizer that knows the state of its drive."""

    def watch_drive(self, listener: Callable[[DriveState], None]) -> None:
        """Call `listener` at each change from now on, from any thread. Called once, before `open`."""


@runtime_checkable
class Supervised(Protocol):
    """A digitizer whose drive is cut by a supervisor when its own thread is stuck."""

    def expect_stop(self) -> None:
        """From any thread: Stop was pressed, so cut the drive soon unless `stop` is called."""


@runtime_checkable
class Interruptible(Protocol):
    """A digitizer whose waits can be cut short."""

    def interrupt(self) -> None:
        """From any thread: make the present or next wait in `open` or `read` raise `DigitizerError`.

        It holds until `close`, which still leaves the outputs at zero.
        """


@contextmanager
def logging_failure(digitizer: object, method: str) -> Iterator[None]:
    """Log what a call that must not raise, such as `close`, raises all the same. Ctrl-C passes."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt) and threading.current_thread() is threading.main_thread():
            raise
        logging.getLogger(__name__).exception("%s.%s() failed.", type(digitizer).__name__, method)
