"""A multi-patch Lissajous scanner with a phantom that spans all its patches."""

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from recon.scanner.patch_periods import one_patch, patch_centers, patches_of
from recon.xspace.geometry import resolution_m
from scanner_drivers.simulation.period_scanner import PeriodScanner
from scanner_drivers.simulation.phantoms import create_phantom
from scanner_drivers.simulation.phantoms.phantom import Region
from scanner_drivers.simulation.settings import SimulatorSettings


class PatchScanner(PeriodScanner):
    """The `FrameSource` of a multi-patch scanner."""

    def __init__(self, scanner: Scanner, settings: SimulatorSettings) -> None:
        self._centers_m = centers = patch_centers(scanner)
        figure = patches_of(scanner).figure()
        extent = np.ptp(centers, axis=0) + figure.extent_m
        middle = (centers.min(axis=0) + centers.max(axis=0)) / 2
        width_m = float(resolution_m(scanner, figure)[np.array(figure.extent_m) > 0].max())
        region = Region(tuple(extent.tolist()), tuple(middle.tolist()), width_m)
        super().__init__(scanner, settings, one_patch(scanner), region, create_phantom(region, settings))

    def in_steady_scanner(self, points_m: Array, period: int) -> Array:
        """Return the points relative to the centre of a period's patch."""
        return np.asarray(points_m - self._centers_m[period])
