"""The grids of /calibration and /reconstruction."""

import logging
from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.files.acquisition import Acquisition
from recon.files.calibration import (
    CalibrationInfo,
    checked_grid,
    frames_by_position,
    grid_through,
    visiting_order,
    voxels_at,
)
from recon.files.hdf5 import Fields
from recon.files.text import printable

NOMINAL_EXTENT = "_isExtentNominal"
"""(3,) flags of the axes whose `fieldOfView` only stands in for a length that is not known."""
_NOMINAL_PITCH_M = 1e-3


def positive_extent(grid: Grid) -> Array:
    """Return a grid's extent (3,) in metres with no 0 in it, since MPIFiles.jl makes each axis's step of it.

    An axis without a length gets the least pitch of the others, or else 1 mm for each voxel.
    """
    pitch_m = min(filter(None, grid.pitch_m), default=_NOMINAL_PITCH_M)
    return np.where(grid.extent_m, grid.extent_m, pitch_m * np.array(grid.size))


def read_order(fields: Fields, group: str) -> str:
    """Read a group's axis order, from fastest to slowest. The default is "xyz"."""
    order = fields.text(f"{group}/order").lower() or "xyz"
    if sorted(order) != ["x", "y", "z"]:
        raise fields.wrong(f"{group}/order", f"is {order[:20]!r}, not an order of x, y and z")
    return order


def read_grid(fields: Fields, group: str) -> Grid | None:
    """Read a group's grid, or return None if it has no size."""
    size = fields.vector(f"{group}/size", 3)
    if size is None:
        return None
    extent, center = (fields.vector(f"{group}/{name}", 3) for name in ("fieldOfView", "fieldOfViewCenter"))
    grid = checked_grid(fields.path, size, extent, center)
    if (is_nominal := fields.vector(f"{group}/{NOMINAL_EXTENT}", 3)) is None:
        return grid
    known = checked_grid(fields.path, size, np.where(is_nominal, 0.0, grid.extent_m), center)
    # Someone may have filled in the true lengths since.
    return known if np.allclose(positive_extent(known), grid.extent_m, atol=0) else grid


def _vectors(fields: Fields, *names: str) -> Array | None:
    values = fields.array(*names)
    if values is None:
        return None
    if values.ndim == 2 and values.shape[0] == 3 and values.shape[1] != 3:
        values = values.T
    if values.shape[-1:] != (3,) or values.dtype.kind == "c":
        raise fields.wrong(names[0], f"has the shape {values.shape}, not (positions, 3)")
    return values.reshape(-1, 3).astype(float)


def read_calibration(
    fields: Fields, is_background: Array, is_sorted: bool, acquisition: Acquisition
) -> CalibrationInfo:
    """Read the /calibration group and assign frames to voxels.

    `is_sorted` means that the writer has undone the meandering, although it left the flag set.
    """
    grid, method = read_grid(fields, "calibration"), fields.text("calibration/method")
    positions = _vectors(fields, "calibration/positions")
    offsets = _vectors(fields, "calibration/offsetFields", "calibration/offsetField")
    count = int((~is_background).sum())
    if positions is not None:
        # Repeated frames repeat their position.
        positions = positions[np.r_[True, np.diff(positions, axis=0).any(axis=1)]]
        count = len(positions)
        if grid is None or not grid.has_scale:
            inferred = grid_through(positions)
            grid = inferred if inferred and (grid is None or inferred.size == grid.size) else grid
    grid = grid or Grid((max(count, 1), 1, 1))
    voxels = None if positions is None else voxels_at(grid, positions)
    if voxels is not None and not (is_sorted and count == grid.voxels):
        visits = np.argsort(voxels)
        voxels = voxels[visits]
    elif positions is None or count == grid.voxels:
        if positions is not None and voxels is None and grid.has_scale:
            _check_positions_elsewhere(fields, grid, positions)
        meanders = fields.flag("calibration/isMeanderingGrid") and not is_sorted
        voxels = np.arange(grid.voxels)
        visits = visiting_order(grid, read_order(fields, "calibration"), meanders)
    else:
        raise fields.wrong("calibration/positions", f"do not lie on the grid of {list(grid.size)} voxels")
    repeats = frames_by_position(fields.path, is_background, len(visits))[visits]
    if offsets is not None and len(offsets) != len(visits):
        if len(offsets) != repeats.size and offsets.any():
            raise fields.wrong(
                "calibration/offsetFields", f"has {len(offsets)} rows for {len(visits)} positions"
            )
        offsets = offsets[:: repeats.shape[1]] if offsets.any() else None
    if method == "hybrid" and acquisition.gradient is None and _spans_tesla(grid, offsets):
        grid = replace(grid, extent_m=(0.0, 0.0, 0.0), center_m=(0.0, 0.0, 0.0))
    return CalibrationInfo(grid, voxels, repeats, None if offsets is None else offsets[visits], method=method)


def _check_positions_elsewhere(fields: Fields, grid: Grid, positions: Array) -> None:
    """Accept positions that miss the grid's voxels only if they form such a grid in other coordinates."""
    size, low, high = np.array(grid.size), positions.min(axis=0), positions.max(axis=0)
    spanned = checked_grid(fields.path, size, (high - low) * size / np.maximum(size - 1, 1), (low + high) / 2)
    if voxels_at(spanned, positions) is None:
        raise fields.wrong("calibration/positions", f"form no regular grid of {list(grid.size)} voxels")
    logging.getLogger(__name__).warning(
        "%s: /calibration/positions miss the voxels of /calibration/fieldOfView and fieldOfViewCenter, which "
        "place the image. Correct whichever is wrong.",
        printable(str(fields.path)),
    )


def _spans_tesla(grid: Grid, offsets: Array | None) -> bool:
    """Detect a field of view in tesla, which MPIMeasurements writes for a hybrid calibration.

    It equals the range of the offset fields.
    """
    return offsets is not None and bool(np.allclose(np.ptp(offsets, axis=0), grid.extent_m))
