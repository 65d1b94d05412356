"""A parallel projection, so that one scale holds at every depth."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from viewer3d.volume import Array, Box

# Azimuth and elevation in degrees.
VIEWS = {"oblique": (32.0, 24.0), "xy": (0.0, 90.0), "xz": (0.0, 0.0), "yz": (90.0, 0.0)}
FACING = ("yz", "xz", "xy")
CORNERS = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
# Pixels kept free for the labels, the caption and the colour bar.
LEFT, TOP, RIGHT, BOTTOM = 84, 48, 136, 68


@dataclass(frozen=True, eq=False)
class Projection:
    """An orthographic map from positions in the box's unit to pixels, whose rows count downwards."""

    basis: Array
    """Rows: the directions right, up and towards the eye. They are right-handed, like x, y, z."""
    scale: float
    center: Array
    center_pixel: Array

    def pixels(self, positions: Array) -> Array:
        """Project positions (..., 3) to pixels (..., 2)."""
        pixels: Array = (
            self.center_pixel + (positions - self.center) @ self.basis[:2].T * (1, -1) * self.scale
        )
        return pixels

    def position(self, pixel: Array) -> Array:
        """Return the point under a pixel, at the depth of the box's centre."""
        position: Array = self.center + (pixel - self.center_pixel) * (1, -1) / self.scale @ self.basis[:2]
        return position


@dataclass
class Camera:
    """The direction of view in degrees, with its zoom and pan."""

    azimuth: float
    elevation: float
    zoom: float = 1.0
    shift: tuple[float, float] = (0.0, 0.0)
    """The pan in pixels."""

    def orbit(self, right: float, down: float) -> None:
        """Turn the box as if it were dragged by so many pixels."""
        self.azimuth = (self.azimuth - 0.4 * right) % 360
        self.elevation = min(90.0, max(-90.0, self.elevation + 0.4 * down))

    def project(self, box: Box, width: int, height: int) -> Projection:
        """Return the projection that fits the box into a picture of this size."""
        angles = (self.azimuth, self.elevation) if box.thin_axis is None else VIEWS[FACING[box.thin_axis]]
        azimuth, elevation = np.radians(angles)
        right = np.array([math.cos(azimuth), math.sin(azimuth), 0])
        eye = math.cos(elevation) * np.cross(right, (0, 0, 1)) + (0, 0, math.sin(elevation))
        basis = np.array([right, np.cross(eye, right), eye]).round(12)
        if angles in (VIEWS[name] for name in FACING):
            needed = np.abs(basis[:2]) @ box.size
        else:
            # Room for any azimuth, so that the box keeps its size as it turns.
            across = math.hypot(*box.size[:2])
            needed = np.array([across, box.size[2] * math.cos(elevation) + across * abs(math.sin(elevation))])
        room = np.maximum((width - LEFT - RIGHT, height - TOP - BOTTOM), 16)
        scale = float((room / needed).min()) * self.zoom
        return Projection(basis, scale, box.at((0.5, 0.5, 0.5)), room / 2 + (LEFT, TOP) + self.shift)
