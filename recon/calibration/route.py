"""The order in which a robot visits positions."""

import numpy as np

from recon.core.arrays import Array
from recon.core.compiled import compiled
from recon.core.grid import Grid
from recon.files.calibration import visiting_order

_MOST_PASSES = 12


def short_route(grid: Grid, voxels: Array) -> Array:
    """Order voxels for the robot: in a meander if they fill the grid, else along a short open path."""
    if len(voxels) == grid.voxels:
        return np.argsort(visiting_order(grid, meanders=True))
    route = np.sort(voxels).astype(np.int64)
    points = grid.positions()[route]
    _nearest_neighbours(points, route)
    for _ in range(_MOST_PASSES):
        if not _uncross(points, route):
            break
    return route


@compiled
def _distance(points: Array, a: int, b: int) -> float:
    x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
    return float(np.sqrt(x * x + y * y + z * z))


@compiled
def _swap(points: Array, route: Array, a: int, b: int) -> None:
    route[a], route[b] = route[b], route[a]
    for axis in range(3):
        points[a, axis], points[b, axis] = points[b, axis], points[a, axis]


@compiled
def _nearest_neighbours(points: Array, route: Array) -> None:
    for last in range(len(route) - 1):
        nearest, least = last + 1, _distance(points, last, last + 1)
        for other in range(last + 2, len(route)):
            distance = _distance(points, last, other)
            if distance < least:
                nearest, least = other, distance
        _swap(points, route, last + 1, nearest)


@compiled
def _uncross(points: Array, route: Array) -> bool:
    """One pass of 2-opt: reverse every stretch whose reversal shortens the path."""
    count, changed = len(route), False
    for first in range(count - 1):
        for last in range(first + 1, count):
            gain = 0.0
            if first:
                gain += _distance(points, first - 1, first) - _distance(points, first - 1, last)
            if last + 1 < count:
                gain += _distance(points, last, last + 1) - _distance(points, first, last + 1)
            if gain > 1e-12:
                changed = True
                for step in range((last - first + 1) // 2):
                    _swap(points, route, first + step, last - step)
    return changed
