"""The base class of phantoms: fixed parts whose amounts change, and a few points that move."""

from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array, Vector3


@dataclass(frozen=True)
class Region:
    """The field of view that a phantom fits itself to."""

    extent_m: Vector3
    center_m: Vector3
    resolution_m: float
    """The width of a point in the raw image."""

    def place(self, fractions: Array) -> Array:
        """Convert (points, 3) in units of the extent, with 0 at the centre, to metres."""
        positions: Array = np.asarray(fractions) * self.extent_m + self.center_m
        return positions

    def lattice(self) -> tuple[Array, float]:
        """Return a lattice in the x-y plane, finer than the resolution, and the amount for each point.

        Filled so, a square as wide as the resolution holds an amount of 0.1.
        """
        pitch = float(np.clip(self.resolution_m / 3.1, max(self.extent_m) / 300, max(self.extent_m) / 70))
        x, y = (
            np.arange(-(count := int(extent / 2 / pitch)), count + 1) * pitch for extent in self.extent_m[:2]
        )
        points = np.stack(np.meshgrid(x, y, [0.0]), axis=-1).reshape(-1, 3) + self.center_m
        return points, 0.1 * (pitch / self.resolution_m) ** np.count_nonzero(self.extent_m[:2])


@dataclass(frozen=True, eq=False)
class Cloud:
    """Point samples: positions (points, 3) in metres, and amounts (points,)."""

    points_m: Array
    amounts: Array


class Phantom:
    """A static phantom. Subclasses override `levels` and `moving` to animate it."""

    def __init__(self, parts: list[Cloud]) -> None:
        self.parts = parts

    def levels(self, time_s: float) -> Array:
        """Return the factor on each part's amounts at this time."""
        return np.ones(len(self.parts))

    def moving(self, time_s: float) -> Cloud:
        """Return the moving points at this time."""
        return Cloud(np.zeros((0, 3)), np.zeros(0))
