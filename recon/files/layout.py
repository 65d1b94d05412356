"""The `[recon.files]` table: how to interpret a bare array."""

from typing import Literal, Self

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt, field_validator

from recon.core.arrays import Vector3
from recon.core.model import Model, setting

Axis = Literal["frames", "periods", "channels", "samples"]


class ArrayLayout(Model):
    """The layout of frames and system matrices in .npy, .mat, plain HDF5 and CSV files.

    The fields are the keys of `[recon.files]`, which the configuration reference describes.
    """

    array: str = setting("", "The variable or dataset to read. Needed where a file holds several.")
    axes: tuple[Axis, ...] = setting(
        (),
        "The array's axes, as NumPy or MATLAB shows them; `samples` also stands for frequency bins, and "
        "`frames` for voxels. Empty works them out from the scanner's channels and samples.",
    )
    domain: Literal["auto", "time", "frequency", "rows"] = setting(
        "auto",
        "Samples, spectra, or `rows` of S and b with no known sampling. `auto` takes complex numbers as "
        "spectra, scaled as by numpy.fft.rfft, and takes rows where there is no `[scanner]`.",
    )
    bins: tuple[NonNegativeInt, ...] = setting(
        (), "The frequency bins that spectra hold, with 0 for DC. Empty means all."
    )
    background_frames: tuple[int, ...] = setting((), "The empty-bore frames: 0 is the first, -1 the last.")
    matrix_array: str | None = setting(None, "`array` for the system matrix, where it differs.")
    matrix_axes: tuple[Axis, ...] | None = setting(None, "`axes` for the system matrix, where they differ.")
    matrix_bins: tuple[NonNegativeInt, ...] | None = setting(
        None, "`bins` for the system matrix, where they differ."
    )
    matrix_background_frames: tuple[int, ...] | None = setting(
        None, "`background_frames` for the system matrix, where they differ."
    )
    grid_size: tuple[PositiveInt, PositiveInt, PositiveInt] | None = setting(
        None, "Voxels of the system matrix along x, y and z."
    )
    grid_extent_m: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = setting(
        (0.0, 0.0, 0.0), "Field of view of the system matrix. 0 for unknown."
    )
    grid_center_m: Vector3 = setting((0.0, 0.0, 0.0), "Centre of that field of view.")
    grid_order: Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx"] = setting(
        "xyz", "The order of its voxels, from the fastest axis to the slowest."
    )
    grid_meanders: bool = setting(False, "Whether every second line was measured backwards.")

    @field_validator("axes", "matrix_axes", "bins", "matrix_bins")
    @classmethod
    def _each_once(cls, values: tuple[object, ...] | None) -> tuple[object, ...] | None:
        if values and len(set(values)) != len(values):
            raise ValueError("a value appears twice; name each once")
        return values

    def for_matrix(self) -> Self:
        """Return the layout of the system matrix.

        Returns
        -------
        ArrayLayout
            A copy in which each `matrix_` key that is set replaces its plain counterpart.
        """
        keys = ("array", "axes", "bins", "background_frames")
        return self.replace(**{key: v for key in keys if (v := getattr(self, f"matrix_{key}")) is not None})
