"""Turns arrays into pixmaps through colour tables."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pyqtgraph as pg
from PySide6.QtGui import QColor, QImage, QPixmap

from app.window.model.colours import SIGNED, Shading
from recon.core.arrays import Array

_STOPS = {"gray": ("black", "white"), SIGNED: ("#c8f0ff", "#1e78d2", "black", "#dc501e", "#fff0b4")}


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
    """Colour layers of (rows, columns), and add them up like lights. NumPy does it without the GIL."""
    pixels = _coloured(layers[0], shadings[0])
    for layer, shading in zip(layers[1:], shadings[1:], strict=True):
        lights = pixels.view(np.uint8)
        lights += np.minimum(_coloured(layer, shading).view(np.uint8), ~lights)
    rows, columns = pixels.shape
    # The copy belongs to Qt, and so outlives the array.
    return QPixmap.fromImage(QImage(pixels.data, columns, rows, QImage.Format.Format_RGB32).copy())
