"""The robot of the simulated scanner."""

from recon.arrays import Vector3
from scanner_drivers.digitizer import SimulatedBore
from scanner_drivers.robot.protocol import Check


class SimulatedRobot:
    """Moves the simulator's sample, in no time."""

    def __init__(self, bore: SimulatedBore) -> None:
        self._bore = bore

    def open(self, check: Check) -> None:
        self.park(check)

    def move_to(self, position_m: Vector3, check: Check) -> None:
        check()
        self._bore.place_sample(position_m)
        self._bore.empty_bore(False)

    def park(self, check: Check) -> None:
        check()
        self._bore.empty_bore(True)

    def close(self) -> None:
        """The bore's state ends with the digitizer's connection."""
