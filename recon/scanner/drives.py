"""A scanner's sine drives, as phase tracking needs them."""

import math
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.scanner.lissajous import Lissajous
from recon.scanner.particle_models.base import LANGEVIN_WIDTH
from recon.scanner.patched_lissajous import PatchedLissajous
from recon.scanner.rotating_line import RotatingLine
from recon.scanner.settings import Scanner
from recon.scanner.trajectory import UnknownTrajectory
from recon.scanner.travelling_wave import TravellingWave

# Stands in where a file gives frequencies but no fields. It is usual in preclinical scanners.
_USUAL_AMPLITUDE_T = 0.012
# The image bears a shift of this part of its resolution.
_BEARABLE_WIDTHS = 0.25


@dataclass(frozen=True, eq=False)
class Drives:
    """One value for each of a trajectory's `drive_frequencies_hz`."""

    names: tuple[str, ...]
    frequencies_hz: Array
    swings: Array
    """The peak field over the particles' field scale."""
    phases_rad: Array
    """The phase of the sine at the trigger. NaN if it is unknown, or differs from place to place."""

    @property
    def bearable_rad(self) -> Array:
        """The drift that moves the field-free region by a quarter of the resolution, where it is fastest."""
        return np.asarray(_BEARABLE_WIDTHS * LANGEVIN_WIDTH / self.swings)


def drives_of(scanner: Scanner) -> Drives | None:
    """Describe the scanner's drives, or return None if they are not one to three known sines."""
    path = scanner.trajectory
    path = path.figure() if isinstance(path, PatchedLissajous) else path
    if isinstance(path, Lissajous):
        axes = zip("xyz", path.amplitudes_t, path.phases_rad or (0.0,) * 3, strict=False)
        rows = [axis for axis in axes if axis[1]]
    elif isinstance(path, TravellingWave):
        wave_t = path.gradient_t_per_m * path.pass_length_m / math.pi
        rows = [("wave", wave_t, math.nan), ("sweep", path.sweep_amplitude_t, path.sweep_phase_rad)]
    elif isinstance(path, RotatingLine):
        rows = [("z", path.amplitude_t, path.phase_rad)]
    elif isinstance(path, UnknownTrajectory) and 1 <= len(path.frequencies_hz) <= 3:
        rows = [
            (f"{frequency / 1e3:g} kHz", _USUAL_AMPLITUDE_T, math.nan) for frequency in path.frequencies_hz
        ]
    else:
        return None
    names, amplitudes_t, phases_rad = zip(*rows, strict=True)
    swings = np.array(amplitudes_t) / scanner.particles.field_scale_t
    return Drives(names, np.array(path.drive_frequencies_hz), swings, np.array(phases_rad))
