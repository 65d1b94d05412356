"""k-space samples and trajectories in .npy, .mat and plain HDF5 files."""

import math
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.layout import ArrayLayout
from recon.files.named_arrays import load_array
from recon.files.scan import Scan
from recon.scanner import Scanner
from recon.scanner.k_space.samples import as_channels
from recon.scanner.k_space.trajectory import KSpaceTrajectory
from recon.scanner.receiver import Receiver

_ORDER = ("frames", "channels", "periods", "samples")
_MOST_COILS = 128


def read_trajectory(trajectory: KSpaceTrajectory) -> Array:
    """Read a stored trajectory as (readouts, samples, 3), in the file's units."""
    path = trajectory.file
    assert path is not None
    stored = load_array(path, trajectory.array, "scanner.trajectory.array")
    points, dimensions = np.squeeze(stored), 3 - trajectory.voxels.count(1)
    is_matlab = path.suffix.lower() == ".mat"
    if np.iscomplexobj(points):
        points = np.stack(
            [points.real.T, points.imag.T] if is_matlab else [points.real, points.imag], axis=-1
        )
    elif dimensions == 1 and points.ndim == 1:
        points = points[:, None]
    elif points.ndim > 1 and points.shape[0] <= 3 and (is_matlab or points.shape[-1] > 3):
        points = points.T if is_matlab else np.moveaxis(points, 0, -1)
    elif is_matlab and points.ndim > 2:
        points = np.moveaxis(points.T, 0, -1)
    if points.ndim < 2 or not dimensions <= points.shape[-1] <= 3:
        raise InputError(
            f"{path} has the shape {stored.shape}, which is no trajectory for {dimensions} axes. Save "
            f"(readouts, samples, {dimensions}), or kx + i ky as complex numbers."
        )
    points = np.pad(points.reshape(-1, *points.shape[-2:]), ((0, 0), (0, 0), (0, 3 - points.shape[-1])))
    return np.asarray(points * (np.array(trajectory.voxels) > 1), float)


class KSpaceArrays(Scan):
    """An MRI scan from a bare array, with a whole image's samples in each frame."""

    format = "k-space array"

    def __init__(self, path: Path, values: Array, scanner: Scanner) -> None:
        """Wrap complex `values` of (frames, coils, samples) as a scan."""
        whole = scanner.replace(
            samples=values.shape[2],
            periods=1,
            trajectory=scanner.trajectory.replace(scan=path),
            receiver=Receiver(channels=2 * values.shape[1], volts_per_count=(1.0,)),
        )
        super().__init__(path, whole, len(values))
        self._values = values

    def read_samples(self, index: int) -> Array:
        """Return one image's samples as (channels, samples), with I and Q for each coil."""
        return as_channels(self._values[index])


def open_k_space_arrays(path: Path, layout: ArrayLayout | None, scanner: Scanner) -> Scan:
    """Open an array of k-space samples, finding its axes from the layout or the trajectory's sizes."""
    layout, trajectory = layout or ArrayLayout(), scanner.trajectory
    assert isinstance(trajectory, KSpaceTrajectory)
    values = load_array(path, layout.array, "recon.files.array")
    if not np.iscomplexobj(values):
        if values.shape[-1:] != (2,):
            raise InputError(
                f"{path} holds real numbers of shape {values.shape}. Save k-space as complex numbers, or "
                "with the real and imaginary parts on a last axis."
            )
        values = values[..., 0] + 1j * values[..., 1]
    readouts, length = read_trajectory(trajectory).shape[:2] if trajectory.file else (trajectory.readouts, 0)
    readouts *= len(trajectory.echo_times_s)
    if layout.axes:
        arranged = _by_names(path, values, layout.axes)
    else:
        # MATLAB's usual axis order is the reverse of NumPy's.
        views = [np.squeeze(values), np.squeeze(values).T][:: -1 if path.suffix.lower() == ".mat" else 1]
        fitting = (found for view in views if (found := _by_sizes(view, readouts, length)) is not None)
        arranged = next(fitting, np.empty((0, 0, 0)))
    samples = arranged.shape[2]
    if (
        samples < 2
        or arranged.shape[1] > _MOST_COILS
        or samples % readouts
        or length not in (0, samples // readouts)
    ):
        raise InputError(
            f"{path} has the shape {values.shape}, and the trajectory {readouts} readouts"
            f"{f' of {length} samples' if length else ''}. Save (frames, coils, readouts, samples), or name "
            "the axes in recon.files.axes, with channels for coils and periods for readouts."
        )
    return KSpaceArrays(path, arranged, scanner)


def _by_names(path: Path, values: Array, axes: tuple[str, ...]) -> Array:
    values = values if values.ndim == len(axes) else np.squeeze(values)
    if values.ndim != len(axes):
        raise InputError(f"{path} has the shape {values.shape}. Name as many axes in recon.files.axes.")
    names = [*axes, *(name for name in _ORDER if name not in axes)]
    values = values.reshape(*values.shape, *[1] * (4 - values.ndim)).transpose([*map(names.index, _ORDER)])
    return values.reshape(*values.shape[:2], -1)


def _by_sizes(values: Array, readouts: int, length: int) -> Array | None:
    """Reshape to (frames, coils, samples) if the last axes fit an image's samples, else return None."""
    for outer in range(min(values.ndim, 3)):
        inner = values.shape[outer:]
        if math.prod(inner[:-1]) == readouts and length in (0, inner[-1]):
            break
        if len(inner) == 1 and (inner[0] == readouts * length if length else inner[0] % readouts == 0):
            break
    else:
        return None
    return values.reshape(*(1, 1, *values.shape[:outer])[-2:], -1)
