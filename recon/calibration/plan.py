"""Plan a calibration's scanner, grid, positions and frequencies."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from recon.calibration.settings import CalibrationSettings
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.field_map import with_measured_fields
from recon.files.inputs import MAXIMUM_VOXELS
from recon.files.mdf.matrix_writing import MatrixLayout, own_chain
from recon.files.pattern_file import describe_size
from recon.methods.settings import ReconSettings
from recon.methods.systems.simulated import simulated_grid
from recon.scanner import Scanner
from recon.scanner.line_periods import line_of, one_angle
from recon.scanner.moving_point import MovingPoint
from recon.scanner.patch_periods import one_patch
from recon.scanner.trajectory import PointTrajectory
from recon.spectrum.band import Band
from recon.spectrum.gains import pass_band

Method = Literal["robot", "model", "hybrid"]
METHODS: tuple[Method, ...] = ("robot", "model", "hybrid")

_SHORT_PERIOD = 2**14


@dataclass(frozen=True, eq=False)
class Plan:
    """The method, scanner, grid, positions and frequency band of a calibration."""

    method: Method
    scanner: Scanner
    """The calibrated scanner. For a rotating line or shared patches, that of one angle or one patch."""
    grid: Grid
    voxels: Array
    band: Band
    has_offsets: bool = False
    """Whether offset fields emulate the positions."""

    @property
    def offset_fields(self) -> Array | None:
        """The selection field at every voxel, as (voxels, 3) in T, or None without offset fields."""
        if not self.has_offsets:
            return None
        trajectory = with_measured_fields(self.scanner).trajectory
        assert isinstance(trajectory, MovingPoint)
        return np.asarray(trajectory.field_in_space(self.grid.positions())[..., 0] + 0.0)

    def layout(self, **header: object) -> MatrixLayout:
        """Return the layout of the calibration file. `header` holds keywords of `write_header`."""
        bins = self.band.bins
        return MatrixLayout(
            self.scanner,
            self.grid,
            bins,
            np.sort(self.voxels),
            "hybrid" if self.has_offsets else "robot" if self.method == "robot" else "simulation",
            offset_fields=self.offset_fields,
            chain=own_chain(self.scanner, bins),
            is_chain_corrected=self.scanner.receiver.chain_corrected,
            header=header,
        )


def plan_calibration(
    method: Method,
    scanner: Scanner,
    recon: ReconSettings,
    settings: CalibrationSettings,
    like: Grid | None = None,
) -> Plan:
    """Plan a calibration of the whole grid. What the settings leave open is taken from the grid `like`."""
    encoding = scanner.trajectory.encoding
    if encoding == "k-space":
        raise InputError("An MRI scan's matrix follows from its trajectory. Choose an MPI scanner.")
    if encoding == "spectrometer":
        raise InputError("A spectrometer is calibrated over offset fields. Use: fieldfree series --offsets")
    if encoding == "line":
        if method == "robot":
            raise InputError("A field-free line is calibrated at one angle. Use --method hybrid or model.")
        count, reach_m = recon.line.offsets, recon.line.offset_reach * line_of(scanner).reach_m
        like = like or Grid((1, 1, count), (0.0, 0.0, 2 * reach_m * count / (count - 1)))
        if method == "model":
            # As built, but with the designed phase, to which the frames are shifted.
            built = scanner.as_built
            scanner = built.replace(trajectory=line_of(built).replace(phase_rad=line_of(scanner).phase_rad))
        scanner = one_angle(scanner)
    if encoding == "patches" and method != "robot":
        scanner = one_patch(scanner)
    if method == "model" and not isinstance(scanner.trajectory, PointTrajectory):
        raise InputError("A model needs the scanner's fields. Describe them in [scanner.trajectory].")
    if method == "hybrid" and not isinstance(scanner.trajectory, MovingPoint):
        raise InputError(
            "Offset fields stand for positions only where a uniform drive meets a linear selection field, "
            f"and the trajectory is '{scanner.trajectory.kind}'. Use --method robot."
        )
    grid = _grid(with_measured_fields(scanner), recon, settings, like)
    keeps_all = settings.keep == "all" or (
        settings.keep == "auto" and scanner.period_samples <= _SHORT_PERIOD
    )
    whole = Band(0, scanner.period_samples // 2, scanner.bin_width_hz)
    band = whole if keeps_all else pass_band(scanner, recon.corrections)
    return Plan(method, scanner, grid, np.arange(grid.voxels), band, method == "hybrid" or encoding == "line")


def _grid(scanner: Scanner, recon: ReconSettings, settings: CalibrationSettings, like: Grid | None) -> Grid:
    if like is None and settings.size and settings.extent_m:
        like = Grid(settings.size, center_m=getattr(scanner.trajectory, "center_m", (0.0, 0.0, 0.0)))
    elif like is None and not isinstance(scanner.trajectory, PointTrajectory):
        raise InputError("This trajectory implies no grid. Set calibration.size and calibration.extent_m.")
    given = {name: value for name in ("size", "extent_m", "center_m") if (value := getattr(settings, name))}
    grid = replace(like or simulated_grid(scanner, recon.matrix), **given)
    if grid.voxels > MAXIMUM_VOXELS:
        raise InputError(f"A grid of {describe_size(grid)} is over {MAXIMUM_VOXELS:,} voxels. Use fewer.")
    for axis, count, extent in zip("xyz", grid.size, grid.extent_m, strict=True):
        if count > 1 and not extent:
            raise InputError(
                f"The grid has {count} positions along {axis}, but no length. Set calibration.extent_m, "
                "or make that count 1."
            )
    return grid
