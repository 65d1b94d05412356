"""The grids of an MRI reconstruction: the scan's own, the image's, and the one that is solved for."""

from dataclasses import dataclass, replace

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.bart import is_bart
from recon.methods.mri.settings import MriSettings
from recon.scanner.k_space.samples import Sampling
from recon.scanner.k_space.trajectory import KSpaceTrajectory


@dataclass(frozen=True)
class MriGrids:
    """The grids of one slice, or of a 3D scan. Lengths that the scan does not give are nominal."""

    field: Grid
    """The scan's own size and field of view."""
    encoded: Grid
    """The same, widened by any phase oversampling."""
    image: Grid
    solved: Grid
    """The image's grid, widened likewise. What lies in the margin would otherwise fold into the image."""
    crop: tuple[slice, slice, slice]
    """The image within `solved`, along z, y and x."""
    has_fft_origin: bool
    output: Grid
    """The grid of the result: slices lie along z, and a length that is not known is 0."""


def grid_of(size: Array, extent_m: Array, center_m: Array | float = 0.0, fft_origin: bool = False) -> Grid:
    """Make a grid from arrays. With `fft_origin`, the centre is that of voxel n // 2, and not the middle."""
    center_m = center_m - fft_origin * (size % 2 == 0) * extent_m / size / 2
    return Grid(tuple(size.tolist()), tuple(extent_m.tolist()), tuple(center_m.tolist()))


def mri_grids(trajectory: KSpaceTrajectory, sampling: Sampling, options: MriSettings) -> MriGrids:
    """Work out the grids from the scan and the `[recon.mri]` table."""
    field = Grid(trajectory.voxels, trajectory.field_m)
    size = np.array([*options.size, *field.size[len(options.size) :]])
    extent_m = np.array([*options.extent_m, *field.extent_m[len(options.extent_m) :]])
    if any(own == 1 < wanted for own, wanted in zip(field.size, size, strict=True)):
        raise InputError(f"The scan encodes {field.size} voxels. Leave its flat axes out of recon.mri.size.")
    is_from_bart = is_bart(trajectory.scan) or is_bart(trajectory.file)
    fft_origin = options.origin == "fft" or (options.origin is None and is_from_bart)
    image = grid_of(size, extent_m, np.array(options.center_m), fft_origin)
    solved, first = _widened(image, sampling.phase_fields_m)
    x, y, z = (slice(start, start + count) for start, count in zip(first, image.size, strict=True))
    is_known = np.arange(3) < len(trajectory.extent_m)
    center_m = np.array(image.center_m)
    if stack := sampling.stack:
        size[2], extent_m[2] = sampling.slices, sampling.slices * stack.spacing_m
        center_m[2] += stack.center_m
    output = grid_of(size, extent_m * is_known, center_m * is_known)
    encoded = replace(_widened(field, sampling.phase_fields_m)[0], center_m=field.center_m)
    return MriGrids(field, encoded, image, solved, (z, y, x), fft_origin, output)


def _widened(grid: Grid, fields_m: tuple[float, ...]) -> tuple[Grid, list[int]]:
    """Add whole voxels on both sides until the grid spans `fields_m`. Also return how many come first."""
    pitch_m, size = np.array(grid.pitch_m), np.array(grid.size)
    added = np.maximum(np.floor(np.array(fields_m) / pitch_m + 0.01).astype(int) - size, 0) * (size > 1)
    if not added.any():
        return grid, [0, 0, 0]
    center_m = grid.center_m + added % 2 * pitch_m / 2
    return grid_of(size + added, (size + added) * pitch_m, center_m), (added // 2).tolist()
