"""How a grid is cut into overlapping patches."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.methods.patches.merging import fade
from recon.methods.patches.settings import PatchSettings


@dataclass(frozen=True, eq=False)
class PatchSpan:
    """A patch along one axis."""

    seen: range
    """The voxels at which it reads the raw image, and which it adds to the result."""
    solved: range
    """`seen` plus guard voxels on either side, which absorb the signal of tracer outside."""
    placement: Array
    """(all voxels, solved): the weighted placement matrix."""


Tile = tuple[PatchSpan, ...]
"""A patch: its spans along x, y and z."""


def tiles(grid: Grid, settings: PatchSettings) -> list[Tile]:
    """Split a grid into overlapping patches, with x running fastest."""
    widths = (*settings.voxels, *grid.size[len(settings.voxels) :])
    z, y, x = (_spans(grid.size[axis], widths[axis], settings.overlap) for axis in (2, 1, 0))
    return [spans[::-1] for spans in itertools.product(z, y, x)]


def flat_indices(grid: Grid, indices: Sequence[Sequence[int]]) -> Array:
    """Return the flat voxel indices of all combinations of indices along x, y and z, with x fastest."""
    return np.ravel(np.ravel_multi_index(np.ix_(*indices[::-1]), grid.shape))


def _spans(count: int, width: int, overlap: int) -> list[PatchSpan]:
    if width >= count:
        return [PatchSpan(range(count), range(count), np.eye(count))]
    if width <= overlap:
        raise InputError(
            f"Patches of {width} voxels cannot overlap by {overlap}. Raise recon.patches.voxels, or lower "
            "recon.patches.overlap."
        )
    spans, guard = [], (overlap + 1) // 2
    for start in np.linspace(0, count - width, math.ceil((count - overlap) / (width - overlap))).round():
        seen = range(int(start), int(start) + width)
        solved = range(max(seen.start - guard, 0), min(seen.stop + guard, count))
        # The grid's own ends have no neighbour to fade into.
        low, high = seen.start if seen.start else -np.inf, seen.stop if seen.stop < count else np.inf
        centers = np.array(solved) + 0.5
        weights = fade(np.minimum(centers - low, high - centers) / max(overlap, 1))
        spans.append(PatchSpan(seen, solved, np.eye(count, len(solved), -solved.start) * weights))
    return spans
