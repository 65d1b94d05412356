"""Finds things in what the 3D viewer puts on the screen."""

import numpy as np
from PySide6.QtGui import QImage
from scipy import ndimage


def pixels(image):
    """(rows, columns, 3) of a QImage."""
    image = image.convertToFormat(QImage.Format.Format_RGBX8888)
    return np.array(image.constBits()).reshape(image.height(), -1, 4)[:, : image.width(), :3].astype(int)


def patch(rgb):
    """The (left, top, right, bottom) of the largest patch in the warm upper half of inferno, or None."""
    warm = (rgb[..., 0] > 185) & (rgb[..., 0] > rgb[..., 2] + 60)
    # Axes, letters and the colour bar are thinner than this.
    labels, count = ndimage.label(ndimage.maximum_filter(ndimage.minimum_filter(warm, 15), 15))
    if not count:
        return None
    rows, columns = ndimage.find_objects(labels)[np.bincount(labels.ravel())[1:].argmax()]
    return columns.start, rows.start, columns.stop, rows.stop


def middle(rectangle):
    left, top, right, bottom = rectangle
    return (left + right) / 2, (top + bottom) / 2


def place(inner, outer):
    """Where the middle of a rectangle lies in another, as fractions rightwards and upwards."""
    column, row = middle(inner)
    left, top, right, bottom = outer
    return (column - left) / (right - left), (bottom - row) / (bottom - top)


# 24 x 20 x 16 voxels of 2 x 1.5 x 2.5 mm, and a block whose middle is at these fractions of x, y and z.
SHAPE = (16, 20, 24)
EXTENT_M = (0.048, 0.030, 0.040)
BLOCK = {"x": 19 / 24, "y": 6 / 20, "z": 10 / 16}


def block():
    volume = np.zeros(SHAPE, np.float32)
    volume[8:12, 4:8, 17:21] = 1
    return volume
