"""What is drawn around a volume: its box, the axes and the colour bar."""

import itertools
import math

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPen

from viewer3d.camera import CORNERS, Projection
from viewer3d.style import Style, colour_table
from viewer3d.volume import Array, Box

BACKGROUND = QColor("#0e1116")
TEXT = QColor("#c9d1d9")
GRID = QColor("#222933")
EDGE = QColor(140, 155, 175, 90)
CLIP = QColor(90, 200, 250, 170)
AXIS_COLOURS = (QColor("#f2867d"), QColor("#7fd18b"), QColor("#7db4f5"))
# For each axis, the (4, 2, 3) ends of the edges that run along it, as fractions of the box.
EDGES = [np.stack([CORNERS[CORNERS[:, axis] == end] for end in (0, 1)], axis=1) for axis in range(3)]


def as_image(rgba: Array) -> QImage:
    """Copy premultiplied RGBA bytes (height, width, 4) into a QImage."""
    height, width, _ = rgba.shape
    image = QImage(rgba.data, width, height, 4 * width, QImage.Format.Format_RGBA8888_Premultiplied)
    # The conversion copies, and gives the format that Qt scales fastest.
    return image.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied)


def round_values(low: float, high: float, most: float, least_step: float = 0.0) -> Array:
    """Choose ticks from low to high: at most `most` steps of 1, 2 or 5 times a power of ten."""
    rough = max((high - low) / max(most, 1), least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
    return np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step


def _ticks(box: Box, projection: Projection, axis: int) -> Array:
    length = box.size[axis] * projection.scale * np.linalg.norm(projection.basis[:2, axis])
    least_step = 1 if box.unit == "voxels" else 0
    # Labels side by side need more room than labels above one another.
    across, up = np.abs(projection.basis[:2, axis])
    steps = length / (30 if up > across else 46)
    ticks = round_values(box.low[axis], box.high[axis], min(max(steps, 2), 200), least_step)
    if len(ticks) < 2 and steps > 1.5:  # One tick gives no scale.
        return round_values(box.low[axis], box.high[axis], 2 * max(steps, 2), least_step)
    return ticks


def _lines(painter: QPainter, pen: QPen, pixels: Array) -> None:
    painter.setPen(pen)
    for line in pixels.reshape(-1, 4).tolist():
        painter.drawLine(QLineF(*line))


def _label(painter: QPainter, text: str, anchor: Array, outwards: Array) -> float:
    """Draw text outwards from an anchor, and return how far it reaches in pixels."""
    text = text.replace("-", "\N{MINUS SIGN}")
    size = np.array([painter.fontMetrics().horizontalAdvance(text), painter.fontMetrics().height()], float)
    reach = float(np.abs(outwards) @ size)
    left, top = anchor + outwards * reach / 2 - size / 2
    flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextDontClip
    painter.drawText(QRectF(left, top, size[0], size[1]), flags, text)
    return reach


def draw_walls(painter: QPainter, box: Box, projection: Projection) -> None:
    """Draw the box's edges, and grid lines on its three far faces."""
    far = np.where(projection.basis[2] > 0, box.low, box.high)
    for wall, ticked, along in itertools.permutations(range(3)):
        if abs(projection.basis[2, wall]) > 1e-6:
            ticks = _ticks(box, projection, ticked)
            ends = np.tile(far, (len(ticks), 2, 1))
            ends[:, :, ticked] = ticks[:, None]
            ends[:, :, along] = box.low[along], box.high[along]
            _lines(painter, QPen(GRID), projection.pixels(ends))
    _lines(painter, QPen(EDGE), projection.pixels(box.at(np.concatenate(EDGES))))


def draw_clipping(painter: QPainter, box: Box, projection: Projection, style: Style) -> None:
    """Outline the clipped region, if anything is clipped."""
    kept = np.subtract(style.clip_to, style.clip_from)
    if kept.min() < 1:
        edges = box.at(style.clip_from + np.concatenate(EDGES) * kept)
        _lines(painter, QPen(CLIP, 1, Qt.PenStyle.DashLine), projection.pixels(edges))


def draw_axes(painter: QPainter, box: Box, projection: Projection) -> None:
    """Label each axis on an edge of the outline, below the box or to its left."""
    taken: list[Array] = []
    for axis in range(3):
        edges = box.at(EDGES[axis])
        pixels = projection.pixels(edges)
        along = pixels[0, 1] - pixels[0, 0]
        if np.linalg.norm(along) < 24:
            continue
        outwards = np.array([-along[1], along[0]]) / np.linalg.norm(along)
        if outwards @ (-0.05, 1) < 0:
            outwards = -outwards
        # Seen edge-on, two axes lie on one line. The second goes to the far side.
        if any(outwards @ other > 0.999 for other in taken):
            outwards = -outwards
        taken.append(outwards)
        outermost = int(np.argmax(pixels[:, 0] @ outwards))
        ticks = _ticks(box, projection, axis)
        marks = pixels[outermost, 0] + np.outer((ticks - box.low[axis]) / box.size[axis], along)
        pen = QPen(AXIS_COLOURS[axis], 1.2)
        _lines(painter, pen, pixels[outermost])
        _lines(painter, pen, np.stack([marks, marks + 5 * outwards], axis=1))
        painter.setPen(TEXT)
        reaches = [
            _label(painter, f"{tick:g}", mark + 8 * outwards, outwards)
            for tick, mark in zip(ticks, marks, strict=True)
        ]
        painter.setPen(pen)
        anchor = pixels[outermost].mean(axis=0) + (14 + max(reaches, default=0)) * outwards
        painter.save()
        painter.translate(*anchor)
        angle = (math.degrees(math.atan2(along[1], along[0])) + 90) % 180 - 90
        painter.rotate(angle)
        side = outwards @ (-math.sin(math.radians(angle)), math.cos(math.radians(angle)))
        _label(painter, f"{'xyz'[axis]} ({box.unit})", np.zeros(2), np.array([0, side]))
        painter.restore()


def draw_colour_bar(painter: QPainter, style: Style, width: int, height: int, threshold: bool) -> None:
    """Draw the colour bar and its ticks, with a mark at the iso-surface's value if `threshold` is set."""
    bar = QRectF(width - 92, height * 0.25, 12, height * 0.5)
    painter.drawImage(bar, as_image(np.ascontiguousarray(colour_table(style.colour_map)[::-1, None])))
    painter.setPen(EDGE)
    painter.drawRect(bar)
    painter.setPen(TEXT)
    low, high = style.levels
    for tick in round_values(low, high, bar.height() / 40):
        row = bar.bottom() - (tick - low) / (high - low) * bar.height()
        painter.drawLine(QPointF(bar.right(), row), QPointF(bar.right() + 4, row))
        _label(painter, f"{tick:.5g}", np.array([bar.right() + 8, row]), np.array([1, 0]))
    if threshold:
        row = bar.bottom() - style.threshold * bar.height()
        _lines(painter, QPen(CLIP, 2), np.array([bar.left() - 6, row, bar.right(), row]))
