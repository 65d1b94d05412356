"""Sampling patterns as CSV: a header, then one `ix,iy,iz` row for each position, counting from 0."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.outputs import atomic_output
from recon.files.tables import read_table

_COLUMNS = ("ix", "iy", "iz")
# Even the optimised design, which favours the middle, spans more of an axis than this.
_LEAST_SPAN = 0.7
_ENOUGH_TO_JUDGE = 20


def write_pattern(path: Path, grid: Grid, voxels: Array, inputs: Iterable[Path] = ()) -> None:
    """Write flat voxel indices as a pattern file."""
    lines = [",".join(_COLUMNS), *(",".join(map(str, indices)) for indices in _indices(grid, voxels))]
    with atomic_output(path, inputs) as unfinished:
        unfinished.write_text("\n".join(lines) + "\n", "ascii", newline="\n")


def read_pattern(path: Path, grid: Grid, samples: int | None = None) -> Array:
    """Read a pattern file as flat voxel indices: all, or the first `samples`."""
    table = read_table(path)
    names = [re.sub(r"[\W_]", "", name.lower()) for name in table.names]
    names = [f"i{name}" if name in ("x", "y", "z") else name for name in names]
    if all(names.count(name) == 1 for name in _COLUMNS):
        values = table.values[:, [names.index(name) for name in _COLUMNS]]
    elif (not names or table.is_heading_commented) and table.values.shape[1] == 3:
        values = table.values
    else:
        found = f"the columns {', '.join(table.names)}" if names else f"{table.values.shape[1]} columns"
        raise InputError(f"{path} has {found}. A pattern has the header ix,iy,iz and three indices a row.")
    whole = (values == np.round(values.real)).all(axis=1)
    inside = whole & ((values.real >= 0) & (values.real < grid.size)).all(axis=1)
    if not inside.all():
        row = int(inside.argmin())
        raise InputError(
            f"{path}: position {row + 1}, ({', '.join(f'{value:g}' for value in values[row])}), is not a "
            f"voxel of the grid of {describe_size(grid)}. Give whole indices that count from 0, and use the "
            "grid that the pattern was made for."
        )
    voxels = np.ravel_multi_index(tuple(values.real.astype(int).T[::-1]), grid.shape)
    repeated = np.setdiff1d(np.arange(len(voxels)), np.unique(voxels, return_index=True)[1])
    if len(repeated):
        first = int(np.argmax(voxels == voxels[repeated[0]]))
        raise InputError(f"{path}: position {repeated[0] + 1} repeats position {first + 1}. Remove one.")
    if samples is not None and not 1 <= samples <= len(voxels):
        raise InputError(f"{path} has {len(voxels):,} positions. Give --samples from 1 to that.")
    return np.asarray(voxels[:samples])


def coverage_warning(grid: Grid, voxels: Array) -> str:
    """Return a warning if the pattern seems made for a smaller grid, else an empty string.

    A pattern file does not name its grid, so such a pattern would fit into a corner unnoticed.
    """
    spans = np.ptp(_indices(grid, voxels), axis=0) + 1
    short = np.flatnonzero(spans < _LEAST_SPAN * np.array(grid.size))
    if len(voxels) < _ENOUGH_TO_JUDGE or not len(short):
        return ""
    axis = short[0]
    return (
        f"The pattern spans only {spans[axis]} of {grid.size[axis]} voxels along {'xyz'[axis]}. "
        f"Check that it was made for a grid of {describe_size(grid)}."
    )


def describe_size(grid: Grid) -> str:
    """Format a grid's size, as in "19 x 19 x 1"."""
    return " x ".join(map(str, grid.size))


def _indices(grid: Grid, voxels: Array) -> Array:
    return np.stack(np.unravel_index(voxels, grid.shape)[::-1], axis=1)
