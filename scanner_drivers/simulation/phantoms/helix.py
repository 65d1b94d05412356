"""The demo in 3D: a right-handed helix that widens along x, and a bead that runs through it."""

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.simulation.phantoms.phantom import Cloud, Phantom, Region
from scanner_drivers.simulation.settings import SimulatorSettings

_BEAD_PERIOD_S = 10.0


class Helix(Phantom):
    """A helix of tracer with a moving bead."""

    def __init__(self, region: Region, settings: SimulatorSettings) -> None:
        self._region = region
        points = self._curve(np.linspace(0, 1, 160))
        lengths = np.linalg.norm(np.gradient(points, axis=0), axis=1)
        super().__init__([Cloud(points, 0.15 * lengths / region.resolution_m)])

    def _curve(self, along: Array) -> Array:
        radius, angle = 0.17 + 0.13 * along, 3.5 * np.pi * along
        return self._region.place(
            np.stack([0.7 * along - 0.35, radius * np.cos(angle), radius * np.sin(angle)], 1)
        )

    def moving(self, time_s: float) -> Cloud:
        """Return the bead at this time."""
        along = 0.5 - 0.5 * np.cos(2 * np.pi * time_s / _BEAD_PERIOD_S)
        return Cloud(self._curve(np.array([along])), np.array([0.2]))
