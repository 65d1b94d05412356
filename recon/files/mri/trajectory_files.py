"""Read a k-space trajectory from a .npy, .mat, plain HDF5 or BART file, and find which axis is time."""

from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.bart import is_bart
from recon.files.named_arrays import is_column_major, load_array
from recon.scanner.k_space.trajectory import KSpaceTrajectory

# Neighbouring samples of a readout lie at most about one cycle across the field of view apart.
_LONGEST_STEP = 1.5


@dataclass(frozen=True, eq=False)
class StoredTrajectory:
    """A trajectory from a file, in the file's units."""

    points: Array
    """(readouts, samples, 3)."""
    is_transposed: bool = False
    """Whether readouts and samples are the other way round than is usual for the file's format."""
    is_time_known: bool = True
    """False where the samples could run along either axis, as for spokes in columns or rings in rows."""


def read_trajectory(trajectory: KSpaceTrajectory) -> StoredTrajectory:
    """Read the trajectory's file.

    Readouts run along the axis that is usual for the format, unless `interleaves` or the path itself shows
    that they run along the other.
    """
    points = _read_points(trajectory)
    readouts, length = points.shape[:2]
    if min(readouts, length) == 1 or is_bart(trajectory.file):
        return StoredTrajectory(points)
    transposed = StoredTrajectory(points.transpose(1, 0, 2), is_transposed=True)
    if readouts != length and trajectory.interleaves in (readouts, length):
        return StoredTrajectory(points) if trajectory.interleaves == readouts else transposed
    cycles = points * max(trajectory.voxels) / (2 * np.abs(points).max() or 1.0)
    across, along = (np.median(np.linalg.norm(np.diff(cycles, axis=axis), axis=-1)) for axis in (0, 1))
    if along > _LONGEST_STEP >= across:
        return transposed
    radii = np.linalg.norm(cycles, axis=-1)
    keeps_radius = np.ptp(radii, axis=1).mean() < 0.01 * np.ptp(radii, axis=0).mean()
    if keeps_radius and along > _LONGEST_STEP:
        return transposed
    return StoredTrajectory(points, is_time_known=not (keeps_radius and across <= _LONGEST_STEP))


def _read_points(trajectory: KSpaceTrajectory) -> Array:
    path = trajectory.file
    assert path is not None
    stored = load_array(path, trajectory.array, "scanner.trajectory.array")
    points, dimensions = np.squeeze(stored), 3 - trajectory.voxels.count(1)
    is_reversed = is_column_major(path)
    if is_bart(path):
        if len(stored) != 3 or stored.ndim > 3:
            raise InputError(
                f"{path} has the shape {stored.shape}. Save one image's k as (3, samples, readouts)."
            )
        points = stored.real.T
    elif np.iscomplexobj(points):
        points = points.T if is_reversed else points
        points = np.stack([points.real, points.imag], axis=-1)
    elif dimensions == 1 and points.ndim == 1:
        points = points[:, None]
    elif points.ndim > 1 and points.shape[0] <= 3 and (is_reversed or points.shape[-1] > 3):
        points = points.T if is_reversed else np.moveaxis(points, 0, -1)
    elif is_reversed and points.ndim > 2:
        points = np.moveaxis(points.T, 0, -1)
    if points.ndim < 2 or not dimensions <= points.shape[-1] <= 3:
        raise InputError(
            f"{path} has the shape {stored.shape}, which is no trajectory for {dimensions} axes. Save "
            f"(readouts, samples, {dimensions}), or kx + i ky as complex numbers."
        )
    points = np.pad(points.reshape(-1, *points.shape[-2:]), ((0, 0), (0, 0), (0, 3 - points.shape[-1])))
    return np.asarray(points * (np.array(trajectory.voxels) > 1), float)
