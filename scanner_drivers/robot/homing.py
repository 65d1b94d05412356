"""Homing that covers all three axes. grblHAL and FluidNC can be set to home only some, and still say ok."""

import re
from collections.abc import Mapping

from scanner_drivers.robot.grbl_link import GrblLink
from scanner_drivers.robot.protocol import Check, RobotError

_AXES = "XYZ"
_HOMING = 22
_HOMING_PASSES = range(44, 50)
"""grblHAL's settings that each hold the mask of the axes homed in one pass: X 1, Y 2, Z 4."""


def check_homing_settings(link: GrblLink, stored: Mapping[int, float], check: Check) -> None:
    """Refuse, before any motion, a controller whose `$H` would leave an axis out. `stored` is from `$$`."""
    if not int(stored.get(_HOMING, 0)) & 1:  # grblHAL keeps other options in the higher bits.
        raise RobotError("The robot's homing is off, so it cannot know where it is. Set $22=1.")
    if passes := [int(stored[number]) for number in _HOMING_PASSES if number in stored]:
        _require_all(passes, "Name every axis in one of $44, $45 and $46, where X is 1, Y is 2 and Z is 4.")
    if any("FluidNC" in line for line in link.ask_if_known("$I", check)):
        homed = [1 << index for index, axis in enumerate(_AXES) if _fluidnc_cycle(link, axis, check) > 0]
        _require_all(homed, "Give every axis a homing cycle of 1 or more in FluidNC's configuration.")


def check_homed(link: GrblLink, check: Check) -> None:
    """After `$H`, believe a controller that lists its homed axes, as grblHAL does."""
    for line in link.ask_if_known("$#", check):
        if found := re.fullmatch(r"\[HOME:.*:(\d+)\]", line):
            _require_all([int(found[1])], "Check its switches and its homing passes, $44 to $46.")


def _fluidnc_cycle(link: GrblLink, axis: str, check: Check) -> int:
    """The pass in which FluidNC homes the axis. Below 1 it does not."""
    reply = "\n".join(link.ask_if_known(f"$/axes/{axis.lower()}/homing/cycle", check))
    found = re.search(r"cycle=(-?\d+)", reply, re.I)
    return int(found[1]) if found else 0


def _require_all(masks: list[int], cure: str) -> None:
    if missing := [axis for index, axis in enumerate(_AXES) if not any(mask >> index & 1 for mask in masks)]:
        raise RobotError(
            f"The robot's homing leaves out {' and '.join(missing)}, so it cannot know where it is. {cure}"
        )
