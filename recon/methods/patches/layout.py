"""Where the patches of a multi-patch scan lie in one common grid."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.inputs import MAXIMUM_VOXELS
from recon.methods.patches.merging import fade, separable
from recon.scanner import Scanner
from recon.scanner.patch_periods import patch_centers, patches_of
from recon.xspace.separable import linear_interpolation

# The weight of voxels that the field-free point never reaches: they count only where no other patch is.
_OVERSCAN_WEIGHT = 1e-4


def moved(grid: Grid, shift_m: Array) -> Grid:
    """Return the grid shifted by (x, y, z) metres."""
    return replace(grid, center_m=tuple((grid.center_m + shift_m).tolist()))


def common_grid(scanner: Scanner, grids: Sequence[Grid], is_padded: bool) -> Grid:
    """Return the grid that holds all patches. If `is_padded`, their overscan is left out of it."""
    view_m, axes = patches_of(scanner).figure().extent_m, []
    for axis in range(3):
        own = [grid.coordinates(axis) for grid in grids]
        low, high = min(places[0] for places in own), max(places[-1] for places in own)
        # Slices stacked by an offset field get their spacing as their thickness.
        gaps = np.diff(np.unique(np.round([places[0] for places in own], 7)))
        pitch = gaps.min() if len(own[0]) == 1 and len(gaps) else grids[0].pitch_m[axis]
        if is_padded and view_m[axis]:
            margin = (grids[0].extent_m[axis] - view_m[axis]) / 2
            low, high = low + margin, high - margin
        count = round((high - low) / pitch) + 1 if pitch else 1
        axes.append((count, float(count * pitch), float(low + high) / 2))
    size, extent_m, center_m = zip(*axes, strict=True)
    if math.prod(size) > MAXIMUM_VOXELS:
        raise InputError(f"The patches span {list(size)} voxels. Check that the offset fields are in tesla.")
    return Grid(size, extent_m, center_m)


def lay_out(scanner: Scanner, grids: Sequence[Grid], is_padded: bool) -> tuple[Grid, list[sparse.coo_array]]:
    """Return the `common_grid`, and each patch's placement matrix for `Merger`."""
    whole, view_m = common_grid(scanner, grids, is_padded), patches_of(scanner).figure().extent_m
    return whole, [
        separable([_placement(whole, n, grid.coordinates(n), center_m[n], view_m[n]) for n in range(3)])
        for grid, center_m in zip(grids, patch_centers(scanner), strict=True)
    ]


def _placement(whole: Grid, axis: int, own_m: Array, center_m: float, view_m: float) -> Array:
    """Build one axis's weighted placement matrix: (voxels of the whole, voxels of the patch)."""
    wanted_m, pitch = whole.coordinates(axis), whole.pitch_m[axis]
    if len(own_m) == 1:
        return np.eye(len(wanted_m))[:, [np.abs(wanted_m - own_m[0]).argmin()]]
    half_m = (own_m[-1] - own_m[0] + pitch) / 2
    depth = np.minimum(wanted_m - own_m[0], own_m[-1] - wanted_m) + pitch / 2
    reached = np.minimum(depth, view_m / 2 - np.abs(wanted_m - center_m)) if view_m else depth
    weights = fade(reached / min(half_m, view_m / 2 or half_m) * 2) + _OVERSCAN_WEIGHT * fade(depth / half_m)
    return np.asarray(linear_interpolation(own_m, wanted_m) * weights[:, None])
