"""k-space samples in .npy, .mat, plain HDF5 and BART files, paired with their trajectory by shape."""

import math
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.bart import COIL_AXIS, is_bart
from recon.files.layout import ArrayLayout
from recon.files.mri.trajectory_files import StoredTrajectory, read_trajectory
from recon.files.named_arrays import is_column_major, load_array
from recon.files.scan import Scan
from recon.scanner import Scanner
from recon.scanner.k_space.samples import as_channels
from recon.scanner.k_space.trajectory import KSpaceTrajectory
from recon.scanner.receiver import Receiver

_ORDER = ("frames", "channels", "periods", "samples")
_MOST_COILS = 128
_NO_FIT = np.empty((0, 0, 0))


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
    stored = read_trajectory(trajectory) if trajectory.file else None
    readouts, length = stored.points.shape[:2] if stored else (trajectory.readouts, 0)
    readouts *= len(trajectory.echo_times_s)
    if layout.axes:
        arranged = _by_names(path, values, layout.axes, readouts, length)
    elif is_bart(path):
        arranged = _by_bart_axes(values, readouts, length)
    else:
        arranged = _by_shape(path, np.squeeze(values), readouts, length, trajectory.file, stored)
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


def _by_names(path: Path, values: Array, axes: tuple[str, ...], readouts: int, length: int) -> Array:
    values = values if values.ndim == len(axes) else np.squeeze(values)
    if values.ndim != len(axes):
        raise InputError(f"{path} has the shape {values.shape}. Name as many axes in recon.files.axes.")
    names = [*axes, *(name for name in _ORDER if name not in axes)]
    values = values.reshape(*values.shape, *[1] * (4 - values.ndim)).transpose([*map(names.index, _ORDER)])
    if values.shape[2:] == (length, readouts) and readouts not in (1, length):
        raise InputError(
            f"By recon.files.axes, {path} has {length} readouts of {readouts} samples, but the trajectory "
            f"has {readouts} of {length}. Swap periods and samples, or set "
            f"scanner.trajectory.interleaves={length}."
        )
    return values.reshape(*values.shape[:2], -1)


def _by_bart_axes(values: Array, readouts: int, length: int) -> Array:
    """Arrange as (frames, coils, samples). BART has three axes of samples, then the coils, then the rest."""
    shape = (*values.shape, 1, 1, 1)[: COIL_AXIS + 1]
    if (
        length
        and readouts > 1
        and next(count for count in shape if count > 1) not in (length, readouts * length)
    ):
        return _NO_FIT
    return values.T.reshape(-1, shape[COIL_AXIS], math.prod(shape[:COIL_AXIS]))


def _by_shape(
    path: Path,
    values: Array,
    readouts: int,
    length: int,
    k_path: Path | None,
    stored: StoredTrajectory | None,
) -> Array:
    """Arrange as (frames, coils, samples) in the one way that fits the trajectory, or else refuse."""
    is_reversed = is_column_major(path)
    usual = [values.T, values] if is_reversed else [values, values.T]
    swapped = [view.swapaxes(-1, -2) for view in usual] if values.ndim > 2 else []
    if stored and k_path and readouts == length and values.shape.count(length) > 1:
        # The shapes cannot tell, but one program stores k and the data alike.
        if is_column_major(k_path) != is_reversed:
            raise _two_pairings(path, values, k_path)
        alike = [usual[1], *swapped[:1]] if stored.is_transposed else [usual[0], *swapped[1:]]
        groups = [[view] for view in alike]
    else:
        groups = [usual[:1], usual[1:], swapped]
    for views in groups:
        fitting = [found for view in views if (found := _by_sizes(view, readouts, length)) is not None]
        # NumPy flattens a trajectory with one shot in each column across the shots, and MATLAB along them.
        is_flat_in_doubt = (
            stored and stored.is_transposed and not is_reversed and readouts * length in values.shape
        )
        if k_path and fitting and (is_flat_in_doubt or not np.array_equal(fitting[0], fitting[-1])):
            raise _two_pairings(path, values, k_path)
        if fitting:
            return fitting[0]
    return _NO_FIT


def _two_pairings(path: Path, values: Array, k_path: Path) -> InputError:
    return InputError(
        f"The shape {values.shape} of {path} pairs with the k of {k_path.name} in two ways. Name its axes in "
        "recon.files.axes, with samples for the one along a readout, periods for readouts and "
        "channels for coils."
    )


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
