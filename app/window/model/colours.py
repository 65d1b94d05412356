"""Display levels, and the colour map of each layer of an image."""

from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array

COLOUR_MAPS = ("inferno", "gray", "viridis", "cividis", "turbo")
TRACER_COLOURS = ("#00e060", "#ff30e0", "#30a0ff", "#ffb000")
SIGNED = "signed"

Levels = tuple[float, float]


@dataclass(frozen=True)
class Shading:
    """How one layer is coloured."""

    levels: Levels
    colours: str = COLOUR_MAPS[0]
    """A colour map's name, or a colour such as "#00e060" that black fades into."""


def layer_colours(count: int, colour_map: str = COLOUR_MAPS[0]) -> list[str]:
    return [colour_map] if count == 1 else [TRACER_COLOURS[n % len(TRACER_COLOURS)] for n in range(count)]


def extremes(values: Array) -> Levels:
    """The least and the greatest finite value."""
    low, high = float(values.min()), float(values.max())
    if np.isfinite(high - low):
        return low, high
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def fitting_levels(values: Array) -> Levels:
    """Levels from zero to the maximum, or from the minimum if that is below minus half the maximum."""
    low, high = extremes(values)
    low = low if -low > high / 2 else 0.0
    return low, high if high > low else low + 1.0
