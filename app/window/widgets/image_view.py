"""An image on its grid: axes in millimetres, a colour bar, and a read-out under the cursor."""

from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QPixmap, QTransform
from PySide6.QtWidgets import QGraphicsPixmapItem, QGridLayout, QWidget

from app.window.model.colours import Levels, Shading, fitting_levels, layer_colours
from app.window.model.planes import Plane, as_layers
from app.window.widgets import theme
from app.window.widgets.basic import readout, tip
from app.window.widgets.colour_bar import ColourBar
from app.window.widgets.painting import picture
from app.window.widgets.plots import Plot
from recon.core.arrays import Array
from recon.core.grid import Grid


class ImageView(QWidget):
    """Shows an image with the second axis up. Add overlays to `plot.box`, in the axes' coordinates."""

    clicked = Signal(float, float)
    plane_changed = Signal()

    def __init__(self, title: str = "", colour_bar: bool = True) -> None:
        super().__init__()
        self.plane: Plane | None = None
        self.layers: Sequence[Array] | Array = ()
        """What is shown: (tracers, rows, columns)."""
        self.plot, self.colour_bar, self.title, self.footer = Plot(), ColourBar(), readout(""), readout()
        self._caption, self._cursor = "", QPointF()
        self._has_cursor = False
        self._smooth: bool | None = None
        # Qt draws this item without Python, and so without the GIL.
        self.item = QGraphicsPixmapItem()
        self.item.setShapeMode(QGraphicsPixmapItem.ShapeMode.BoundingRectShape)
        self.plot.box.addItem(self.item, ignoreBounds=True)
        self.plot.plotItem.getAxis("left").setWidth(46 if colour_bar else 40)
        self.plot.home_requested.connect(self._fit)
        self.plot.box.sigResized.connect(self._fit)
        self.plot.scene().sigMouseMoved.connect(self._follow)
        self.plot.scene().sigMouseClicked.connect(self._click)
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.setStyleSheet(
            f"ImageView, QLabel {{ background: {theme.PLOT}; }} QLabel {{ padding: 1px 6px; }}"
        )
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.title, 0, 0, 1, 2)
        layout.addWidget(self.plot, 1, 0)
        layout.addWidget(self.colour_bar, 1, 1)
        layout.addWidget(self.footer, 2, 0, 1, 2)
        self.title.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.title.setText(title)
        self.title.setVisible(bool(title))
        self.colour_bar.setVisible(colour_bar)
        self._hide_axes()

    def show_image(
        self,
        image: Array,
        grid: Grid,
        levels: Levels | None = None,
        caption: str = "",
        axis_labels: tuple[str, str] | None = None,
        colour_map: str = "inferno",
    ) -> None:
        """Draw a real or complex (z, y, x) or (tracers, z, y, x) image. A volume is projected along z."""
        plane = Plane.facing(grid, axis_labels)
        layers = plane.cut(as_layers(image))
        levels = levels or fitting_levels(layers)
        self.set_caption(caption)
        self.show_plane(
            plane, layers, [Shading(levels, one) for one in layer_colours(len(layers), colour_map)]
        )

    def show_plane(self, plane: Plane, layers: Sequence[Array] | Array, shadings: Sequence[Shading]) -> None:
        self.layers = layers
        self.item.setPixmap(picture(layers, shadings))
        self.colour_bar.set_shadings(shadings)
        if plane != self.plane:
            self._lay_out(plane)
        if self._has_cursor:
            self._read_out()

    def clear(self, caption: str = "") -> None:
        self.plane, self.layers = None, ()
        self.item.setPixmap(QPixmap())
        self._hide_axes()
        self.colour_bar.set_shadings(())
        self.set_caption(caption)
        self._read_out()
        self.plane_changed.emit()

    def set_caption(self, caption: str) -> None:
        """Set the text under the image, which shows while the cursor is elsewhere."""
        if caption != self._caption:
            self._caption = caption
            self.footer.setToolTip(tip(caption))
            self._read_out()

    def set_smooth(self, smooth: bool | None) -> None:
        """Turn interpolation on or off. None turns it on for images of 2,000 to 100,000 pixels."""
        self._smooth, modes = smooth, Qt.TransformationMode
        if smooth is None:
            smooth = len(self.layers) > 0 and 2000 < self.layers[0].size < 100_000
        self.item.setTransformationMode(modes.SmoothTransformation if smooth else modes.FastTransformation)

    def leaveEvent(self, event: QEvent) -> None:
        self._has_cursor = False
        self._read_out()

    def _hide_axes(self) -> None:
        for side in ("left", "bottom"):
            self.plot.plotItem.hideAxis(side)

    def _lay_out(self, plane: Plane) -> None:
        earlier, self.plane = self.plane, plane
        (left, across), (bottom, up) = (plane.span(axis) for axis in plane.axes)
        self.item.setTransform(QTransform(across, 0, 0, up, left, bottom))
        self.plot.label_axes(*plane.labels)
        self.plot.plotItem.showAxis("left", not plane.is_line)
        self.plot.plotItem.showAxis("bottom")
        self.set_smooth(self._smooth)
        self.plot.box.setAspectLocked(plane.keeps_proportions)
        if earlier is None or earlier.rectangle != plane.rectangle:
            self.plot.is_zoomed = False
        self._fit()
        self.plane_changed.emit()

    def _fit(self) -> None:
        if self.plane and not self.plot.is_zoomed:
            whole = QRectF(*self.plane.rectangle)
            margin = whole.height() if self.plane.is_line else 0
            self.plot.box.setRange(whole.adjusted(0, -margin, 0, margin), padding=0.01)

    def _follow(self, position: QPointF) -> None:
        self._cursor, self._has_cursor = self.plot.box.mapSceneToView(position), True
        self._read_out()

    def _click(self, event: Any) -> None:
        position = self.plot.box.mapSceneToView(event.scenePos())
        if event.button() is Qt.MouseButton.LeftButton:
            self.clicked.emit(position.x(), position.y())

    def _read_out(self) -> None:
        plane, cursor = self.plane, (self._cursor.x(), self._cursor.y())
        voxel = plane.voxel_at(*cursor) if plane and self._has_cursor else None
        if plane is None or voxel is None:
            self.footer.setText(self._caption)
            return
        names = plane.axis_labels or ["xyz"[axis] for axis in plane.axes]
        numbers = [f"{at:.2f} mm" if plane.unit == "mm" else f"{at:.4g}" for at in cursor]
        numbers = [f"voxel {index}" for index in voxel] if plane.unit == "voxel" else numbers
        place = [f"{name} = {number}" for name, number in zip(names, numbers, strict=True)]
        values = ", ".join(f"{layer[voxel[1], voxel[0]]:.4g}" for layer in self.layers)
        self.footer.setText("    ".join([*place[: 1 if plane.is_line else 2], f"value {values}"]))
