"""The grids and the kernel width that gridding uses."""

import math
from dataclasses import dataclass, replace

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.scanner import Scanner
from recon.scanner.particle_models.base import LANGEVIN_WIDTH
from recon.scanner.trajectory import PointPath, PointTrajectory, point_trajectory
from recon.xspace.settings import Gridding

MAXIMUM_PIXELS = 2**24
# The kernel's half-width, in radii of the widest gap in the path. It must cover lines of both directions.
_REACH = 2.5


@dataclass(frozen=True)
class Geometry:
    """The grids, kernel width and channels for gridding one scanner's signal."""

    raw: Grid
    """The grid of the raw image; for a rotating slice, that of the slice in its own axes."""
    working: Grid
    """Where the samples are gridded: never finer than `raw`, nor than the path can fill."""
    reach_m: Vector3
    """The half-width of the triangular (tent) gridding kernel."""
    channels: tuple[tuple[int, int], ...]
    """(channel, axis) for each channel whose coil points along a scanned axis."""


def resolution_m(scanner: Scanner, trajectory: PointTrajectory) -> Array:
    """Return the point spread function's full width at half maximum for a sweep along x, y and z."""
    return LANGEVIN_WIDTH * scanner.particles.field_scale_t / np.abs(trajectory.gradient)


def field_of_view(scanner: Scanner, counts: tuple[int, ...], key: str, per_width: float, most: int) -> Grid:
    """Return a grid over the scanned region with `counts` voxels.

    Without counts, it has `per_width` voxels to the resolution, and about `most` at most. `key` is the
    setting that an error names.
    """
    trajectory = point_trajectory(scanner.trajectory, "This method")
    extent = trajectory.extent_m
    scanned = [axis for axis in range(3) if extent[axis] > 0]
    size = [1, 1, 1]
    if not counts:
        wanted = (per_width * np.array(extent) / resolution_m(scanner, trajectory))[scanned]
        wanted *= min(1.0, (most / wanted.prod()) ** (1 / len(scanned)))
        counts = tuple(max(2, round(count)) for count in wanted)
    elif len(counts) > scanned[-1] and math.prod(counts) == math.prod(counts[axis] for axis in scanned):
        counts = tuple(counts[axis] for axis in scanned)
    if len(counts) != len(scanned) or min(counts) < 2 or math.prod(counts) > MAXIMUM_PIXELS:
        raise InputError(
            f"{key} is {list(counts)}, but the scanner covers {', '.join('xyz'[axis] for axis in scanned)}. "
            f"Give a count of 2 or more for each of these axes, and at most {MAXIMUM_PIXELS:,} voxels in all."
        )
    for axis, count in zip(scanned, counts, strict=True):
        size[axis] = count
    return Grid((size[0], size[1], size[2]), extent, trajectory.center_m)


def raw_grid(scanner: Scanner, settings: Gridding) -> Grid:
    """Return the grid of the raw image."""
    return field_of_view(scanner, settings.pixels, "recon.gridding.pixels", per_width=10, most=2**15)


def period_path(scanner: Scanner, count: int) -> PointPath:
    """Sample the field-free point's path at `count` even steps through one period."""
    trajectory = point_trajectory(scanner.trajectory, "Gridding")
    return trajectory.path(scanner.trigger_s + np.arange(count) / (count * scanner.bin_width_hz))


def path_steps(scanner: Scanner, pitch_m: Array) -> int:
    """Count the steps in a period that keep the field-free point from moving more than a pitch in one."""
    trajectory = point_trajectory(scanner.trajectory, "Gridding")
    speeds = np.abs(period_path(scanner, 4099).slew_t_per_s / trajectory.gradient).max(axis=0)
    moving = pitch_m > 0
    return math.ceil(float((speeds[moving] / pitch_m[moving]).max()) / scanner.bin_width_hz)


def plan_geometry(scanner: Scanner, settings: Gridding) -> Geometry:
    """Choose the grids and the kernel width from the path's density and the resolution."""
    trajectory = point_trajectory(scanner.trajectory, "Gridding")
    if scanner.periods > 1 and not scanner.is_periodic:
        raise InputError(
            "Gridding averages a frame's periods, but the drive differs in them. Set scanner.periods to 1."
        )
    raw = raw_grid(scanner, settings)
    if trajectory.steps > 1:
        raw = Grid((raw.size[0], max(raw.size[1:]), 1), (*raw.extent_m[:2], 0.0), raw.center_m)
    coils = enumerate(scanner.receiver.axis_numbers)
    channels = tuple((n, axis) for n, axis in coils if raw.size[axis] > 1 and scanner.receiver.sees_tracer[n])
    if not channels:
        raise InputError("No receive coil points along a scanned axis. Check scanner.receiver.axes.")
    pitch = np.array(raw.pitch_m)
    reach = pitch
    if settings.fill_in:
        gap = _REACH * _widest_hole_t(scanner, trajectory, raw) / np.abs(trajectory.gradient)
        reach = np.maximum(pitch, gap)
        # A coarse grid would pull peaks onto its nodes; in 3D a finer one costs more than it gives.
        width = resolution_m(scanner, trajectory)
        finest = gap if min(raw.size) > 1 or (gap < 0.45 * width).all() else width / 5
        pitch = np.maximum(pitch, finest)
    x, y, z = (
        max(2, round(extent / step)) if extent else 1
        for extent, step in zip(raw.extent_m, pitch, strict=True)
    )
    working = replace(raw, size=(x, y, z))
    wide_x, wide_y, wide_z = np.where(reach > 1.1 * pitch, reach, working.pitch_m).tolist()
    return Geometry(raw, working, (wide_x, wide_y, wide_z), channels)


def _widest_hole_t(scanner: Scanner, trajectory: PointTrajectory, grid: Grid) -> float:
    """Estimate the radius of the widest gaps in the path, in tesla.

    Distances are measured as fields, in which the point spread function is round.
    """
    from scipy.spatial import cKDTree

    scanned = [axis for axis in range(3) if grid.size[axis] > 1]
    if len(scanned) == 1:
        return 0.0
    gradient = np.abs(trajectory.gradient)
    count = min(path_steps(scanner, resolution_m(scanner, trajectory) / 8), 2**20)
    fields = (period_path(scanner, count).position_m * gradient)[:, scanned]
    probes = np.random.default_rng(0).uniform(-0.35, 0.35, (2000, 3)) * grid.extent_m + grid.center_m
    distances, _ = cKDTree(fields, balanced_tree=False, compact_nodes=False).query(
        (probes * gradient)[:, scanned]
    )
    return float(np.quantile(distances, 0.98))
