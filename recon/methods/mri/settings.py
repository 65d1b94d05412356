"""The `[recon.mri]` table."""

from typing import Literal, Self

from pydantic import PositiveFloat, model_validator

from recon.core.arrays import Vector3
from recon.core.model import Count, FilePath, Model, setting


class MriSettings(Model):
    """Settings of MRI reconstruction."""

    size: tuple[Count, ...] = setting(
        (), "Voxels along x, y and z. Empty is the trajectory's; more overdiscretises.", max_length=3
    )
    extent_m: tuple[PositiveFloat, ...] = setting(
        (), "The field of view along x, y and z. Empty is the trajectory's.", max_length=3
    )
    center_m: Vector3 = setting((0.0, 0.0, 0.0), "The centre of that field of view.")
    origin: Literal["middle", "fft"] | None = setting(
        None,
        "Where that centre lies: in the middle of the grid, or at voxel n // 2 as for an FFT. If left out, "
        "fft for BART's files and middle for all others.",
    )
    output: Literal["magnitude", "complex", "real", "phase"] = setting(
        "magnitude",
        "Without sensitivities, magnitude is the root sum of squares; the others keep coils apart.",
    )
    coils_file: FilePath | None = setting(None, "Coil sensitivities: (coils, y, x) or (coils, z, y, x).")
    estimate_coils: bool = setting(False, "Estimate the sensitivities from the centre of k-space.")
    reference_scan: FilePath | None = setting(
        None,
        "The scan to estimate sensitivities from. If left out, the ISMRMRD or array file that "
        "is reconstructed.",
    )
    calibration_cycles: float = setting(
        12.0,
        "The half-width of the k-space centre used for that estimate, in cycles across the field of view.",
        ge=3,
        le=64,
    )
    whiten: bool = setting(True, "Decorrelate the coils, where a file has noise scans.")
    b0_file: FilePath | None = setting(None, "Off-resonance in Hz: (y, x) or (z, y, x).")
    chemical_shifts_hz: tuple[float, ...] = setting(
        (), "Separate species of these frequencies, from as many echoes or more.", max_length=16
    )
    displacement_file: FilePath | None = setting(
        None, "Gradient non-linearity: how far, in metres along x, y (and z), each voxel seems displaced."
    )
    motion_file: FilePath | None = setting(
        None,
        "Rigid motion, a row for each readout of an image: x, y in metres and the angle in radians, or "
        "x, y, z and a rotation vector.",
    )
    mask_file: FilePath | None = setting(None, "Solve only for voxels where this map is not zero.")
    circular_mask: bool = setting(False, "Solve only for voxels within the inscribed circle.")
    separate_axes: bool = setting(True, "Split evenly sampled axes off, and so invert far smaller matrices.")

    @model_validator(mode="after")
    def _one_source_of_coils(self) -> Self:
        if self.coils_file and self.estimate_coils:
            raise ValueError("sensitivities are either given or estimated; drop coils_file or estimate_coils")
        return self
