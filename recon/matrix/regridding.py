"""Crop a measured system matrix, and interpolate it onto another grid."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.matrix.columns import Columns, Rows
from recon.matrix.settings import MatrixSettings
from recon.scanner import Scanner

_Value = TypeVar("_Value")
_CHUNK_VALUES = 2**23
# Places that differ by less than this fraction of a voxel are the same.
_SLACK = 1e-3


def interpolation_weights(count: int, places: Array, degree: int) -> Array:
    """Build the (places, count) matrix that interpolates `count` even samples by a spline of this degree.

    `places` are fractional indices. Beyond the first and last sample, the end values hold.
    """
    places, samples = np.clip(places, 0, count - 1), np.eye(count, dtype=np.float32)
    if np.abs(places - np.round(places)).max() < _SLACK:
        return samples.take(np.round(places).astype(int), axis=0)
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(np.arange(count), samples, min(degree, count - 1))
    return np.asarray(spline(places), np.float32)


def resample(matrix: Array, weights: Sequence[Array]) -> Array:
    """Apply an (out, in) matrix along each of x, y and z to every volume in the rows of `matrix`."""
    volumes = matrix.reshape(-1, *(one.shape[1] for one in weights[::-1]))
    for axis, one in zip((3, 2, 1), weights, strict=True):
        if not np.array_equal(one, np.eye(len(one))):
            volumes = np.moveaxis(np.tensordot(volumes, one, (axis, 1)), -1, axis)
    return np.ascontiguousarray(volumes).reshape(len(matrix), -1)


def chosen_grid(own: Grid, settings: MatrixSettings) -> Grid:
    """Return the grid that the settings ask of a measured matrix. What they leave out stays as it is.

    An extent without a number of voxels keeps the pitch.
    """
    if not own.has_scale:
        raise InputError(
            f"{settings.file} has no field of view, so it cannot be regridded. Add /calibration/fieldOfView, "
            "or turn recon.matrix.regrid off."
        )
    counts, lengths_m = _by_axis(own, settings.voxels, "voxels"), _by_axis(own, settings.extent_m, "extent_m")
    center_m, axes = settings.center_m or own.center_m, []
    for axis, name in enumerate("xyz"):
        pitch_m, own_m = own.pitch_m[axis], own.extent_m[axis]
        length_m = lengths_m.get(axis, own_m)
        count = counts.get(axis) or (max(1, round(length_m / pitch_m)) if own.size[axis] > 1 else 1)
        if own.size[axis] == 1 and count > 1:
            raise InputError(f"{settings.file} has one voxel along {name}. Give 1 in recon.matrix.voxels.")
        # Every new voxel's centre has to lie inside the calibrated field of view.
        reach_m = abs(center_m[axis] - own.center_m[axis]) + length_m * (1 - 1 / count) / 2
        if reach_m > own_m / 2 + max(_SLACK * pitch_m, 1e-9):
            low, high = (1e3 * (own.center_m[axis] + side * own_m / 2) for side in (-1, 1))
            raise InputError(
                f"The grid of recon.matrix.extent_m and center_m reaches beyond {settings.file}, which "
                f"covers {name} from {low:.4g} to {high:.4g} mm. Choose a grid inside that, in metres."
            )
        axes.append((count, length_m))
    size, extent_m = zip(*axes, strict=True)
    return Grid(size, extent_m, center_m)


def _by_axis(own: Grid, values: tuple[_Value, ...], key: str) -> dict[int, _Value]:
    scanned = [axis for axis in range(3) if own.size[axis] > 1]
    if len(values) not in (0, len(scanned), 3):
        raise InputError(
            f"recon.matrix.{key} has {len(values)} values, and the measured matrix has {list(own.size)} "
            f"voxels. Give one for each of {', '.join('xyz'[axis] for axis in scanned)}."
        )
    return dict(zip(range(3) if len(values) == 3 else scanned, values, strict=False))


class RegriddedColumns:
    """`Columns`, interpolated linearly to another grid. Each still stands for one calibration sample."""

    def __init__(self, columns: Columns, grid: Grid) -> None:
        self.original, self.grid, own = columns, grid, columns.grid
        self.scanner, self.bins, self.default_peaks = columns.scanner, columns.bins, columns.default_peaks
        self.cache_key: tuple[object, ...] = (*columns.cache_key, "linear", own, grid)
        self._weights = []
        for axis, pitch_m in enumerate(own.pitch_m):
            places = (grid.coordinates(axis) - own.coordinates(axis)[0]) / (pitch_m or 1)
            self._weights.append(interpolation_weights(own.size[axis], places, degree=1))

    def check_spectra_match(self, scanner: Scanner) -> None:
        """Raise `InputError` if the columns do not fit this scanner's spectra."""
        self.original.check_spectra_match(scanner)

    def spectra(self, rows: Rows, voxels: Array, progress: Progress, step: int = 0) -> Array:
        """Interpolate the spectra (rows, voxels), reading a block of rows at a time."""
        measured = np.arange(self.original.grid.voxels)
        result = np.empty((len(rows), len(voxels)), np.complex64)
        chunk = max(1, _CHUNK_VALUES // max(len(measured), self.grid.voxels))
        for start in range(0, len(rows), chunk):

            def report(label: str, fraction: float, start: int = start) -> None:
                progress(label, min(1.0, (start + fraction * chunk) / len(rows)))

            spectra = self.original.spectra(rows[start : start + chunk], measured, report, step)
            result[start : start + chunk] = resample(spectra, self._weights)[:, voxels]
        return result

    def snr(self, rows: Rows, progress: Progress) -> Array | None:
        """Return each row's SNR over the whole calibration."""
        return self.original.snr(rows, progress)

    def noise(self, rows: Rows) -> Array | None:
        """Return each row's noise."""
        return self.original.noise(rows)
