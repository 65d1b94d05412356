"""How a volume is drawn."""

import functools
from dataclasses import dataclass

import numpy as np

from viewer3d.volume import Array

MODES = {"maximum": "Maximum projection", "translucent": "Translucent", "surface": "Iso-surface"}
COLOUR_MAPS = ("inferno", "viridis", "gray", "hot", "turbo", "cividis")


@dataclass(frozen=True)
class Style:
    """The rendering mode, colours and clipping of a volume."""

    mode: str = "maximum"
    colour_map: str = "inferno"
    levels: tuple[float, float] = (0.0, 1.0)
    threshold: float = 0.4
    """The iso-surface's value, as a fraction of the way between the levels."""
    opacity: float = 0.5
    smooth: bool = True
    clip_from: tuple[float, ...] = (0.0, 0.0, 0.0)
    clip_to: tuple[float, ...] = (1.0, 1.0, 1.0)
    """The clipping planes along (x, y, z), as fractions of the box."""


@functools.cache
def colour_table(name: str) -> Array:
    """Return a colour map as (256, 4) RGBA bytes."""
    import matplotlib

    return np.ascontiguousarray(matplotlib.colormaps[name](np.arange(256), bytes=True))
