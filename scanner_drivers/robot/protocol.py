"""What a calibration asks of a robot. One thread makes all calls."""

from collections.abc import Callable
from typing import Protocol

from recon.core.arrays import Vector3

Check = Callable[[], None]
"""Called at least every 50 ms while the robot is waited for. If it raises, the robot brakes and stays."""


class RobotError(Exception):
    """The message says what to do. After one, only `close` may be called."""


class Robot(Protocol):
    def open(self, check: Check) -> None:
        """Connect, find the reference point, and park."""

    def move_to(self, position_m: Vector3, check: Check) -> None:
        """Returns when the sample stands still at that place, in the scanner's coordinates."""

    def park(self, check: Check) -> None:
        """Returns when the sample is out of the bore."""

    def close(self) -> None:
        """Never moves and never raises; may be repeated."""
