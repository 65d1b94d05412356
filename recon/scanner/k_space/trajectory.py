"""`[scanner.trajectory]` with kind = "k-space"."""

from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from recon.core.model import Count, FilePath, setting
from recon.scanner.k_space import patterns
from recon.scanner.k_space.units import Units
from recon.scanner.trajectory import Trajectory

# The voxel size assumed where a file gives no lengths. The image then has no scale.
NOMINAL_PITCH_M = 1e-3
# Where a file gives no dwell time, the scanner has this rate.
UNKNOWN_RATE_HZ = 1.0


class KSpaceTrajectory(Trajectory):
    """An MRI trajectory. Live, a frame is one readout, and all readouts of all echoes make an image."""

    kind: Literal["k-space"] = "k-space"
    encoding: ClassVar[str] = "k-space"
    size: tuple[Count, ...] = setting(..., "The image's voxels along x, y and z.", min_length=1, max_length=3)
    extent_m: tuple[PositiveFloat, ...] = setting(
        (), "The field of view along x, y and z. Empty for unknown.", max_length=3
    )
    pattern: patterns.Pattern = setting(
        "spiral", "How k-space is covered. In 3D, spiral, radial and epi are stacked along z."
    )
    interleaves: int = setting(
        1, "Arms of a spiral, spokes, shots of EPI, or the readouts in a file of k.", ge=1, le=10**6
    )
    acceleration: int = setting(1, "Undersampling of spiral, cartesian, epi and poisson.", ge=1, le=64)
    center_lines: int = setting(0, "Cartesian and poisson: the width of the fully sampled centre.", ge=0)
    echo_times_s: tuple[NonNegativeFloat, ...] = setting(
        (0.0,), "For each echo, the time from excitation to a readout's first sample.", min_length=1
    )
    file: FilePath | None = setting(None, "In place of the pattern: an array of k, or an ISMRMRD file.")
    array: str = setting("", "The variable that holds k, where that file has several.")
    units: Units = setting("auto", "The units of k in the file. auto infers them from the greatest k.")
    scan: FilePath | None = setting(None, "The file whose frames hold a whole image each. Files set this.")

    @model_validator(mode="after")
    def _pattern_fits(self) -> Self:
        if self.extent_m and len(self.extent_m) < len(self.size) - self.size[1:].count(1):
            raise ValueError(f"size has {len(self.size)} axes; give extent_m for as many, or leave it out")
        if self.file is None and self.pattern != "cartesian" and self.voxels[1] == 1:
            raise ValueError(f'a {self.pattern} pattern needs two axes or three; in 1D use "cartesian"')
        return self

    @property
    def voxels(self) -> tuple[int, int, int]:
        """The image's size along x, y and z, with 1 for missing axes."""
        x, y, z = (*self.size, 1, 1)[:3]
        return x, y, z

    @property
    def field_m(self) -> tuple[float, float, float]:
        """The field of view, with nominal lengths for those that are not known."""
        x, y, z = (*self.extent_m, *(n * NOMINAL_PITCH_M for n in self.voxels[len(self.extent_m) :]))
        return x, y, z

    @property
    def readouts(self) -> int:
        """The number of readouts in one echo."""
        return self.interleaves if self.file else patterns.count_readouts(self.design)

    @property
    def design(self) -> patterns.TrajectoryDesign:
        """The parameters of the standard pattern."""
        return patterns.TrajectoryDesign(
            self.pattern, self.voxels, self.interleaves, self.acceleration, self.center_lines
        )

    @property
    def steps(self) -> int:
        """The number of frames in an image."""
        return 1 if self.scan else self.readouts * len(self.echo_times_s)

    @property
    def files(self) -> tuple[Path, ...]:
        """The trajectory file, if there is one."""
        return (self.file,) if self.file else ()
