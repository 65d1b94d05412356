"""The grids of /calibration and /reconstruction."""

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
    return checked_grid(fields.path, size, extent, center)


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


def _spans_tesla(grid: Grid, offsets: Array | None) -> bool:
    """Detect a field of view in tesla, which MPIMeasurements writes for a hybrid calibration.

    It equals the range of the offset fields.
    """
    return offsets is not None and bool(np.allclose(np.ptp(offsets, axis=0), grid.extent_m))
