"""The widget that shows a volume or a slice, and turns it with the mouse."""

import math
import time

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QImage, QMouseEvent, QPainter, QPaintEvent, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import QWidget

from viewer3d import annotations
from viewer3d.camera import CORNERS, VIEWS, Camera, Projection
from viewer3d.pacing import DRAFT_S, FINE_S, STILL_S, DrawLimiter
from viewer3d.raycaster import Raycaster
from viewer3d.style import Style, colour_table
from viewer3d.volume import Array, Box, Volume, between_levels, refine


class Picture(QWidget):
    """The picture widget. Changes mark it as stale, and `draw_if_due` redraws it as the pacer allows."""

    turned = Signal()

    def __init__(self, raycaster: Raycaster | None, pacer: DrawLimiter) -> None:
        """Create the widget. `raycaster` may be None, since slices need none."""
        super().__init__()
        self.setMinimumSize(420, 320)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setCursor(Qt.CursorShape.OpenHandCursor)
        self.pacer = pacer
        self.camera = Camera(*VIEWS["oblique"])
        self.volume: Volume | None = None
        self.volumes_drawn = 0
        self._raycaster = raycaster
        self._style = Style()
        self._image = QImage()
        self._drawn: Volume | None = None
        self._stale = True
        self._draft = self._coarse = False
        self._drawn_s = self._touched_s = -math.inf
        self._pointer = QPointF()

    def set_volume(self, volume: Volume) -> None:
        """Show this volume from the next draw on."""
        self.volume = volume
        self._stale = True

    def set_style(self, style: Style) -> None:
        """Use this style from the next draw on."""
        self._stale |= style != self._style
        self._style = style

    def set_view(self, name: str) -> None:
        """Reset the camera to one of `VIEWS`."""
        self.camera = Camera(*VIEWS[name])
        self._touch()

    def draw_if_due(self) -> None:
        """Draw what has changed, coarsely if need be, and again finely once it stands still."""
        began = time.monotonic()
        if began < self.pacer.next_draw_s or not self.isVisible() or self.window().isMinimized():
            return
        if not self._stale and not (self._draft and began > self._drawn_s + STILL_S):
            return
        changed, self._stale = self._stale, False
        self._image = self.compose(DRAFT_S if changed else FINE_S)
        self._draft = changed and self._coarse
        self.repaint()
        self.volumes_drawn += self.volume is not self._drawn
        self._drawn = self.volume
        self._drawn_s = time.monotonic()
        if changed:
            self.pacer.drew(began, self._drawn_s, by_hand=began < self._touched_s + STILL_S)

    def compose(self, budget_s: float = math.inf) -> QImage:
        """Render the picture with its axes, caption and colour bar. The time budget limits its resolution."""
        image = QImage(self.size() * self.devicePixelRatioF(), QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(self.devicePixelRatioF())
        image.fill(annotations.BACKGROUND)
        self._coarse = False
        with QPainter(image) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if self.volume is None:
                painter.setPen(annotations.TEXT)
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "Waiting for the first image")
                return image
            box, style = self.volume.box, self._style
            projection = self.camera.project(box, self.width(), self.height())
            values = between_levels(self.volume.values, style.levels)
            if box.thin_axis is None:
                annotations.draw_walls(painter, box, projection)
                self._draw_volume(painter, values, box, projection, budget_s)
                annotations.draw_clipping(painter, box, projection, style)
            else:
                self._draw_slice(painter, values.squeeze(2 - box.thin_axis), box, projection)
            annotations.draw_axes(painter, box, projection)
            surface = style.mode == "surface" and box.thin_axis is None
            annotations.draw_colour_bar(painter, style, self.width(), self.height(), surface)
            painter.setPen(annotations.TEXT)
            painter.drawText(
                self.rect().adjusted(14, 10, -14, 0), Qt.AlignmentFlag.AlignLeft, self.volume.caption
            )
        return image

    def _draw_slice(self, painter: QPainter, values: Array, box: Box, projection: Projection) -> None:
        if self._style.smooth:
            values = refine(values, 600)
        indices = (np.clip(values[::-1], 0, 1) * 255 + 0.5).astype(np.uint8)
        colours = colour_table(self._style.colour_map).view(np.uint32)[indices].view(np.uint8)
        region = _outline(projection, box.at(CORNERS))
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, self._style.smooth)
        painter.drawImage(region, annotations.as_image(np.ascontiguousarray(colours)))
        painter.setPen(annotations.EDGE)
        painter.drawRect(region)

    def _draw_volume(
        self, painter: QPainter, values: Array, box: Box, projection: Projection, budget_s: float
    ) -> None:
        style = self._style
        kept = box.at(np.where(CORNERS, style.clip_to, style.clip_from))
        region = _outline(projection, kept).toAlignedRect().intersected(self.rect()).toRectF()
        if region.isEmpty():
            return
        self._raycaster = self._raycaster or Raycaster()
        pixels = region.size() * self.devicePixelRatioF()
        share = self.pacer.resolution(pixels.width() * pixels.height(), budget_s)
        self._coarse = share < 1
        width, height = math.ceil(pixels.width() * share), math.ceil(pixels.height() * share)
        if style.smooth:
            values = refine(values, 64)
        edges = region.left(), region.top(), region.right(), region.bottom()
        began = time.process_time()
        rgba = self._raycaster.draw(values, box, style, projection, edges, (width, height))
        self.pacer.cast(width * height, time.process_time() - began)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(region, annotations.as_image(rgba))

    def _touch(self) -> None:
        self._stale = True
        self._touched_s = time.monotonic()

    def paintEvent(self, event: QPaintEvent) -> None:
        """Paint the last rendered picture."""
        with QPainter(self) as painter:
            if self._image.deviceIndependentSize() != self.size().toSizeF():
                painter.fillRect(self.rect(), annotations.BACKGROUND)
            painter.drawImage(0, 0, self._image)

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Request a redraw at the new size."""
        self._touch()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """Start a drag."""
        self._pointer = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        """Rotate a volume on a plain left drag, and pan otherwise."""
        moved, self._pointer = event.position() - self._pointer, event.position()
        solid = self.volume is not None and self.volume.box.thin_axis is None
        if solid and event.buttons() == Qt.MouseButton.LeftButton and not event.modifiers():
            self.camera.orbit(moved.x(), moved.y())
            self.turned.emit()
        else:
            self.camera.shift = self.camera.shift[0] + moved.x(), self.camera.shift[1] + moved.y()
        self._touch()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """Reset the zoom and the pan."""
        self._pointer = event.position()
        self.camera = Camera(self.camera.azimuth, self.camera.elevation)
        self._touch()

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Zoom in or out."""
        zoom = min(20.0, max(0.25, self.camera.zoom * 1.15 ** (event.angleDelta().y() / 120)))
        factor = zoom / self.camera.zoom
        self.camera.shift = self.camera.shift[0] * factor, self.camera.shift[1] * factor
        self.camera.zoom = zoom
        self._touch()


def _outline(projection: Projection, corners: Array) -> QRectF:
    pixels = projection.pixels(corners)
    return QRectF(QPointF(*pixels.min(axis=0)), QPointF(*pixels.max(axis=0)))
