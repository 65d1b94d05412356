"""The robot of the simulated scanner."""

from recon.core.arrays import Vector3
from scanner_drivers.digitizer import SimulatedBore
from scanner_drivers.robot.protocol import Check


class SimulatedRobot:
    """A robot that moves the simulator's sample instantly."""

    def __init__(self, bore: SimulatedBore) -> None:
        self._bore = bore

    def open(self, check: Check) -> None:
        """Start in the park position."""
        self.park(check)

    def move_to(self, position_m: Vector3, check: Check) -> None:
        """Place the sample at this position in the bore."""
        check()
        self._bore.place_sample(position_m)
        self._bore.empty_bore(False)

    def park(self, check: Check) -> None:
        """Take the sample out of the bore."""
        check()
        self._bore.empty_bore(True)

    def close(self) -> None:
        """Do nothing: the bore's state ends with the digitizer's connection."""
