"""A three-axis stage with a GRBL 1.1, grblHAL or FluidNC controller."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from scanner_drivers.robot.grbl_link import GrblLink
from scanner_drivers.robot.homing import check_homed, check_homing_settings
from scanner_drivers.robot.protocol import Check, RobotError
from scanner_drivers.robot.settings import RobotSettings
from scanner_drivers.robot.workspace import check_workspace, in_millimetres, machine_coordinates
from scanner_drivers.waiting import GLANCE_S, Deadline

_REPORT_INCHES, _STEPS_PER_MM, _TRAVEL_MM = 13, 100, 130
_LEAST_TOLERANCE_M = 5e-6


def _stored_settings(lines: list[str]) -> dict[int, float]:
    matches = (re.match(r"\$(\d+)=(\d+\.?\d*)", line) for line in lines)
    return {int(found[1]): float(found[2]) for found in matches if found}


class GrblRobot:
    """Homes on every `open`, since opening the port may have reset the controller. The way into and out of
    the bore always leads through the scanner's origin."""

    def __init__(self, settings: RobotSettings) -> None:
        self._settings = settings
        self._link: GrblLink | None = None
        self._unit_m, self._tolerance_m = 1e-3, np.zeros(3)
        self._in_bore = False

    def open(self, check: Check) -> None:
        check_workspace(self._settings, np.zeros((1, 3)))
        self._link = link = GrblLink(self._settings)
        link.greet(check)
        stored = _stored_settings(link.command("$$", check))
        self._adopt(stored)
        check_homing_settings(link, stored, check)
        link.require_position(check)
        with self._motion(braking_s=0):  # Only a reset ends homing.
            link.command("$H", check, self._settings.homing_timeout_s)
            check_homed(link, check)
        self._in_bore = False
        self._go(np.array(self._settings.park_m), check)

    def move_to(self, position_m: Vector3, check: Check) -> None:
        check_workspace(self._settings, np.array([position_m]))
        if not self._in_bore:
            self._go(np.array(self._settings.origin_m), check)
            self._in_bore = True
        self._go(machine_coordinates(self._settings, np.array(position_m)), check)
        settled = Deadline(self._settings.settle_s)
        while not settled.passed:
            check()
            time.sleep(min(GLANCE_S, settled.left_s))

    def park(self, check: Check) -> None:
        if self._in_bore:
            self._go(np.array(self._settings.origin_m), check)
            self._go(np.array(self._settings.park_m), check)
            self._in_bore = False

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def _adopt(self, stored: dict[int, float]) -> None:
        self._unit_m = 0.0254 if stored.get(_REPORT_INCHES) else 1e-3
        steps = np.array([stored.get(_STEPS_PER_MM + axis) or np.inf for axis in range(3)])
        self._tolerance_m = 1e-3 / steps + _LEAST_TOLERANCE_M
        travel_m = np.array([stored.get(_TRAVEL_MM + axis, np.inf) for axis in range(3)]) * 1e-3
        reach_m = np.abs(np.array([self._settings.minimum_m, self._settings.maximum_m])).max(axis=0)
        if (reach_m > travel_m + _LEAST_TOLERANCE_M).any():
            raise InputError(
                f"The workspace reaches {in_millimetres(reach_m)} from the machine's zero, but the robot "
                f"travels only {in_millimetres(travel_m)}. Give robot.minimum_m and maximum_m in metres."
            )

    def _go(self, target_m: Array, check: Check) -> None:
        x, y, z = target_m * 1e3
        feed = self._settings.speed_m_per_s * 60e3
        with self._motion(self._settings.timeout_s) as link:
            # Each line names its modes and G53, so that neither a reset nor a work offset can bend it.
            link.command(f"G21 G90 G94 G53 G1 X{x:.4f} Y{y:.4f} Z{z:.4f} F{feed:.1f}", check)
            # The move's ok means queued. That of a dwell comes when all motion has ended.
            link.command("G4 P0.01", check, moving=True)
            reached_m = np.array(link.resting_position(check)) * self._unit_m
        if (np.abs(reached_m - target_m) > self._tolerance_m).any():
            raise RobotError(
                f"The robot stands at {in_millimetres(reached_m)}, not at {in_millimetres(target_m)}. "
                "Check that nothing else commands or resets it."
            )

    @contextmanager
    def _motion(self, braking_s: float) -> Iterator[GrblLink]:
        """Whatever ends the wait, Ctrl-C included, the robot does not run on."""
        if self._link is None:
            raise RobotError("The robot is not connected. Open it first.")
        try:
            yield self._link
        except BaseException:
            with suppress(RobotError):
                self._link.halt(braking_s)
            self.close()
            raise
