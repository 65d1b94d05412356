"""A rotating field-free line with a phantom in its bore."""

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from recon.scanner.line_periods import line_of, one_angle
from recon.scanner.particle_models.base import LANGEVIN_WIDTH
from scanner_drivers.simulation.period_scanner import PeriodScanner
from scanner_drivers.simulation.phantoms import create_phantom
from scanner_drivers.simulation.phantoms.capillaries import capillaries
from scanner_drivers.simulation.phantoms.phantom import Region
from scanner_drivers.simulation.settings import SimulatorSettings


class LineScanner(PeriodScanner):
    """The `FrameSource` of a field-free-line scanner."""

    def __init__(self, scanner: Scanner, settings: SimulatorSettings) -> None:
        line = line_of(scanner)
        self._line = line
        self._angles = line.angles(scanner.periods)
        resolution_m = LANGEVIN_WIDTH * scanner.particles.field_scale_t / line.gradient_t_per_m
        region = Region((2 * line.reach_m, 2 * line.reach_m, 0.0), (0.0, 0.0, 0.0), resolution_m)
        phantom = capillaries(region) if settings.phantom == "demo" else create_phantom(region, settings)
        super().__init__(scanner, settings, one_angle(scanner), region, phantom)

    def in_steady_scanner(self, points_m: Array, period: int) -> Array:
        """Map points to their equivalent positions in the scanner of a single angle."""
        cosine, sine = np.cos(self._angles[period]), np.sin(self._angles[period])
        turn = np.array([[0, 0, cosine], [0, 0, sine], [cosine, sine, 0]])
        return np.asarray((points_m - np.array([*self._line.axis_m, 0])) @ turn - [0, 0, self._line.offset_m])
