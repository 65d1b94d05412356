"""Phantoms for checking position and resolution."""

import numpy as np

from scanner_drivers.simulation.phantoms.phantom import Cloud, Phantom, Region
from scanner_drivers.simulation.settings import SimulatorSettings


def points(region: Region, settings: SimulatorSettings) -> Phantom:
    """Create the points given in the settings, or else three unequal points."""
    if settings.points:
        given = np.array(settings.points)
        return Phantom([Cloud(given[:, :3], given[:, 3])])
    fractions = np.array([[-0.27, 0.17, 0.11], [0.21, 0.26, -0.19], [0.09, -0.28, 0.23]])
    return Phantom([Cloud(region.place(fractions), np.array([1.0, 0.8, 0.6]))])


def resolution_pattern(region: Region, settings: SimulatorSettings) -> Phantom:
    """Create L-shaped triples of points along x, with arms of 2, 1.5, 1 and 0.75 times the resolution."""
    corners = region.place(np.array([[x, -0.1, 0.0] for x in (-0.36, -0.1, 0.12, 0.31)]))
    arms = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]]) * (np.array(region.extent_m) > 0)
    spacings = np.array([2.0, 1.5, 1.0, 0.75]) * region.resolution_m
    positions = (corners[:, None] + spacings[:, None, None] * arms).reshape(-1, 3)
    return Phantom([Cloud(positions, np.full(len(positions), 0.5))])
