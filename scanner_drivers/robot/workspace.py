"""From the scanner's coordinates to the robot's, and where it may go."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from scanner_drivers.robot.settings import RobotSettings

_ROUNDING_M = 1e-9


def machine_coordinates(settings: RobotSettings, positions_m: Array) -> Array:
    turn = np.zeros((3, 3))
    for axis, direction in enumerate(settings.axes):
        turn[axis, "xyz".index(direction[-1])] = -1 if direction.startswith("-") else 1
    return np.asarray(positions_m @ turn + (settings.origin_m or 0.0))


def in_millimetres(position_m: Array) -> str:
    return f"({', '.join(f'{round(value * 1e3, 4) + 0.0:g}' for value in position_m)}) mm"


def check_workspace(settings: RobotSettings, positions_m: Array) -> None:
    """Refuse (positions, 3) of the scanner unless all are allowed. Box and bore are convex, so the straight
    moves between them are allowed too."""
    low = np.array(settings.minimum_m or [-np.inf] * 3)
    high = np.array(settings.maximum_m or [np.inf] * 3)
    box = f"the workspace from {in_millimetres(low)} to {in_millimetres(high)}"

    def outside(points: Array) -> Array:
        return np.asarray(~((points >= low - _ROUNDING_M) & (points <= high + _ROUNDING_M)).all(axis=-1))

    for name, place in (("origin_m", settings.origin_m), ("park_m", settings.park_m)):
        if place is not None and outside(np.array(place)):
            raise InputError(
                f"robot.{name} lies outside {box}. Correct it, or robot.minimum_m and maximum_m."
            )
    targets = machine_coordinates(settings, positions_m)
    limits = [(outside(targets), box)]
    if settings.bore_radius_m:
        origin = np.array(settings.origin_m or (0.0, 0.0, 0.0))
        along = np.array(settings.park_m) - origin
        radii = np.linalg.norm(np.cross(targets - origin, along), axis=1) / np.linalg.norm(along)
        bore = f"the bore's radius of {settings.bore_radius_m * 1e3:g} mm"
        limits.append((radii > settings.bore_radius_m + _ROUNDING_M, bore))
    for refused, limit in limits:
        if refused.any():
            first = refused.argmax()
            raise InputError(
                f"{refused.sum():,} of {len(refused):,} positions lie outside {limit}, such as "
                f"{in_millimetres(positions_m[first])}, which is {in_millimetres(targets[first])} to the "
                "robot. Shrink or shift the grid, or correct [robot]."
            )
