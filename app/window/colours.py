"""From values to colours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyqtgraph as pg
from PySide6.QtGui import QColor, QImage, QPixmap

from recon.core.arrays import Array

COLOUR_MAPS = ("inferno", "gray", "viridis", "cividis", "turbo")
TRACER_COLOURS = ("#00e060", "#ff30e0", "#30a0ff", "#ffb000")
SIGNED = "signed"
_STOPS = {"gray": ("black", "white"), SIGNED: ("#c8f0ff", "#1e78d2", "black", "#dc501e", "#fff0b4")}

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
    """From zero up, unless the negative values are more than ripple."""
    low, high = extremes(values)
    low = low if -low > high / 2 else 0.0
    return low, high if high > low else low + 1.0


@cache
def colour_table(colours: str) -> Array:
    """256 colours as 0xffRRGGBB."""
    if colours in _STOPS or colours.startswith("#"):
        gradient = pg.ColorMap(None, [QColor(stop) for stop in _STOPS.get(colours, ("black", colours))])
    else:
        gradient = pg.colormap.get(colours)
    red, green, blue = gradient.getLookupTable(nPts=256, alpha=False).astype(np.uint32).T
    return np.asarray(0xFF000000 | red << 16 | green << 8 | blue, np.uint32)


def _coloured(values: Array, shading: Shading) -> Array:
    low, high = shading.levels
    with np.errstate(all="ignore"):
        scaled = np.multiply(values - low if low else values, 255.99 / ((high - low) or 1), dtype=np.float32)
        indices = scaled.clip(0, 255, out=scaled).astype(np.uint8, order="C")
    return colour_table(shading.colours).take(indices, mode="wrap")


def picture(layers: Sequence[Array] | Array, shadings: Sequence[Shading]) -> QPixmap:
    """Layers of (rows, columns) add up like coloured lights. NumPy does it, since it lets go of the GIL."""
    pixels = _coloured(layers[0], shadings[0])
    for layer, shading in zip(layers[1:], shadings[1:], strict=True):
        lights = pixels.view(np.uint8)
        lights += np.minimum(_coloured(layer, shading).view(np.uint8), ~lights)
    rows, columns = pixels.shape
    # The copy belongs to Qt, and so outlives the array.
    return QPixmap.fromImage(QImage(pixels.data, columns, rows, QImage.Format.Format_RGB32).copy())
