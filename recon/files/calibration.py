"""The mapping between a calibration's frames and its voxels."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.inputs import MAXIMUM_VOXELS, check_count


@dataclass(frozen=True, eq=False)
class CalibrationInfo:
    """The grid and measured positions of a calibration.

    Positions are in grid order: x runs fastest, and meandering is undone.
    """

    grid: Grid
    voxels: Array
    """(positions,) flat voxel indices. A partial calibration has fewer positions than the grid has voxels."""
    repeats: Array
    """(positions, repeats): the stored frames taken at each position. Most files have one."""
    offset_fields: Array | None = None
    """(positions, 3) offset fields in T, which emulate positions in a hybrid calibration."""
    snr: Array | None = None
    """(periods, channels, bins) signal-to-noise ratio at the scan's bins."""
    method: str = ""

    @property
    def frames(self) -> Array:
        """(positions,): the first stored frame of each position."""
        return self.repeats[:, 0]


def checked_grid(path: Path, size: Array, extent_m: Array | None, center_m: Array | None) -> Grid:
    """Build a `Grid` from values read from `path`, refusing impossible sizes."""
    if size.min() < 1 or (size % 1).any():
        raise InputError(f"{path} has an impossible grid of {size.tolist()} voxels. Export it again.")
    x, y, z = map(int, size)
    check_count(path, "voxels", x * y * z, MAXIMUM_VOXELS)
    extent: Array = np.zeros(3) if extent_m is None else np.abs(extent_m).astype(float)
    center: Array = np.zeros(3) if center_m is None else center_m.astype(float)
    return Grid((x, y, z), tuple(extent.tolist()), tuple(center.tolist()))


def stored_shape(grid: Grid, order: str) -> tuple[int, ...]:
    """Return the array shape of an image stored in `order`, which lists axes from fastest to slowest."""
    return tuple(grid.size["xyz".index(axis)] for axis in reversed(order))


def visiting_order(grid: Grid, order: str = "xyz", meanders: bool = False) -> Array:
    """Return each voxel's rank in the order of measurement, as (voxels,) in grid order."""
    visits = np.arange(grid.voxels).reshape(stored_shape(grid, order))
    if meanders:
        visits[1::2] = visits[1::2, ::-1].copy()
        odd = np.indices(visits.shape[:2]).sum(axis=0) % 2 == 1
        visits[odd] = visits[odd, ::-1]
    return visits.transpose([order[::-1].index(axis) for axis in "zyx"]).ravel()


def frames_by_position(path: Path, is_background: Array, positions: int) -> Array:
    """Group the foreground frame indices into (positions, repeats), in the order of measurement."""
    foreground = np.flatnonzero(~is_background)
    if not len(foreground) or len(foreground) % positions:
        raise InputError(
            f"{path} has {len(foreground):,} foreground frames for {positions:,} calibration positions. "
            "Check the grid's size and which frames are marked as background."
        )
    return foreground.reshape(positions, -1)


def voxels_at(grid: Grid, positions_m: Array) -> Array | None:
    """Return the flat voxel index of each position, or None if any is off the grid or shares a voxel."""
    size, pitch = np.array(grid.size), np.array(grid.pitch_m)
    if (pitch[size > 1] == 0).any():
        return None
    steps = np.where(size > 1, (positions_m - grid.center_m) / np.where(pitch, pitch, 1) + (size - 1) / 2, 0)
    nearest = np.round(steps)
    if np.abs(steps - nearest).max() > 0.25 or (nearest < 0).any() or (nearest >= size).any():
        return None
    voxels = np.ravel_multi_index(tuple(nearest.astype(int).T[::-1]), grid.shape)
    return np.asarray(voxels) if len(np.unique(voxels)) == len(positions_m) else None


def grid_through(positions_m: Array) -> Grid | None:
    """Infer the smallest regular grid with a voxel at each position, or None if none has a sensible size."""
    low, high = positions_m.min(axis=0), positions_m.max(axis=0)
    gaps = [np.diff(np.unique(np.round(values, 7))) for values in positions_m.T]
    x, y, z = (round(gap.sum() / gap.min()) + 1 if len(gap) else 1 for gap in gaps)
    if x * y * z > min(MAXIMUM_VOXELS, 100 * len(positions_m)):
        return None
    size = np.array([x, y, z])
    extent = np.where(size > 1, (high - low) * size / np.maximum(size - 1, 1), 0.0)
    grid = Grid((x, y, z), tuple(extent.tolist()), tuple(((low + high) / 2).tolist()))
    return None if voxels_at(grid, positions_m) is None else grid
