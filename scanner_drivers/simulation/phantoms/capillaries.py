"""Three filled capillaries along the bore, in a figure that no flip or transposition maps onto itself."""

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.simulation.phantoms.phantom import Cloud, Phantom, Region

DIAMETER_M = 1.89e-3
# Every other position of a ring of six.
_ANGLES_RAD = np.radians([10, 130, 250])
_RING_FRACTION = 0.3
_POINTS = 200
_GOLDEN_ANGLE_RAD = np.pi * (3 - np.sqrt(5))


def capillary_centers(region: Region) -> Array:
    """Return the centres of the three capillaries, as (3, 3) in metres."""
    return region.place(_RING_FRACTION * _directions(_ANGLES_RAD))


def capillaries(region: Region) -> Phantom:
    """Create three capillaries of unit amount, each filled evenly by a sunflower pattern of points."""
    order = np.arange(_POINTS)
    radii = DIAMETER_M / 2 * np.sqrt((order + 0.5) / _POINTS)
    disc = radii[:, None] * _directions(order * _GOLDEN_ANGLE_RAD)
    points = (capillary_centers(region)[:, None] + disc).reshape(-1, 3)
    return Phantom([Cloud(points, np.full(len(points), 1 / _POINTS))])


def _directions(angles_rad: Array) -> Array:
    return np.stack([np.cos(angles_rad), np.sin(angles_rad), np.zeros(len(angles_rad))], axis=1)
