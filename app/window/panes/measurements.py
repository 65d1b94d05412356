"""A line's profile with its width, and a region's mean over time. Both lie on the final image."""

from collections import deque

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QToolButton, QWidget

from app.window.model.colours import layer_colours
from app.window.model.display import Arrival, Display
from app.window.model.measuring import Point, half_maximum, line_profile, region_slices
from app.window.model.planes import Plane
from app.window.panes.image import ImagePane
from app.window.widgets import theme
from app.window.widgets.basic import button, column, readout, row
from app.window.widgets.image_view import ImageView
from app.window.widgets.plots import Plot, envelope
from app.window.workbench import Workbench
from recon.core.arrays import Array

ORDER = 30
_SPAN_S = 30.0


class _Measurement(QWidget):
    """A pane that plots values under a draggable shape on the image."""

    def __init__(self, view: ImageView, display: Display, across: str, up: str) -> None:
        super().__init__()
        self._view, self._display = view, display
        self.shape: pg.ROI | None = None
        self.plot, self.note = Plot(across, up), readout("")
        self.plot.plotItem.getAxis("left").setWidth(60)
        self.curves: list[pg.PlotCurveItem] = []
        self._is_on = self._is_drawn = False
        self.plot.home_requested.connect(self._forget)
        view.plane_changed.connect(self._place)
        display.changed.connect(self._forget)
        display.cleared.connect(self._clear)

    def switch(self, on: bool) -> None:
        self._is_on = on
        self._place()

    def _make_shape(self, plane: Plane, centre: Point) -> pg.ROI:
        raise NotImplementedError

    def _forget(self) -> None:
        self._is_drawn = False

    def _clear(self) -> None:
        for curve in self.curves:
            curve.clear()
        self.note.clear()

    def _place(self) -> None:
        """Put the shape on the brightest voxel, or remove it if the measurement is off."""
        plane = self._view.plane
        if self.shape:
            self._view.plot.box.removeItem(self.shape)
            self.shape = None
        if self._is_on and plane:
            values = self._view.layers[0]
            voxel = np.unravel_index(values.argmax(), values.shape)[::-1]
            across, up = (plane.coordinate(axis, int(at)) for axis, at in zip(plane.axes, voxel, strict=True))
            self.shape = self._make_shape(plane, (across, up))
            self.shape.setZValue(10)
            self.shape.sigRegionChanged.connect(self._forget)
            self._view.plot.box.addItem(self.shape, ignoreBounds=True)
        self._forget()

    def _show(self, traces: list[tuple[Array, Array]], across: tuple[float, float]) -> None:
        while len(self.curves) < len(traces):
            self.curves.append(self.plot.add_curve(theme.BLUE))
        for curve in self.curves[len(traces) :]:
            curve.clear()
        for curve, trace, colour in zip(
            self.curves, traces, layer_colours(len(traces), theme.BLUE), strict=False
        ):
            curve.setPen(colour)
            curve.setData(*trace)
        values = np.concatenate([[0], *(values for _, values in traces)])
        self.plot.frame(across, (values.min(), values.max()))


class ProfilePane(_Measurement):
    def __init__(self, view: ImageView, display: Display) -> None:
        super().__init__(view, display, "Distance (mm)", "Value")
        self._width = self.plot.add_curve(theme.AMBER, 2)
        column(self, row(self.note), self.plot, growing=self.plot)

    def draw(self) -> bool:
        plane, layers = self._view.plane, self._display.layers
        if (
            self._is_drawn
            or not self.shape
            or not plane
            or layers is None
            or layers.shape[1:] != plane.grid.shape
        ):
            return False
        self._is_drawn = True
        start, end = ((at.x(), at.y()) for at in map(self.shape.mapToParent, self.shape.listPoints()))
        traces = [line_profile(values, plane, start, end) for values in plane.cut(layers)]
        self.plot.label_axes(f"Distance ({plane.unit})", "Value")
        self._show(traces, (0, float(np.hypot(end[0] - start[0], end[1] - start[1]))))
        if found := half_maximum(*max(traces, key=lambda trace: trace[1].max(initial=0))):
            left, right, half = found
            self._width.setData([left, right], [half, half])
            self.note.setText(f"FWHM {right - left:.2f} {plane.unit}    peak {2 * half:.3g}")
        else:
            self._width.clear()
            self.note.setText("No FWHM: lay the line across a whole peak.")
        return True

    def _clear(self) -> None:
        super()._clear()
        self._width.clear()

    def _make_shape(self, plane: Plane, centre: Point) -> pg.ROI:
        left, bottom, width, height = plane.rectangle
        across, up = centre
        ends = [(max(left, across - width / 3), up), (min(left + width, across + width / 3), up)]
        if width > 1.5 * height and not plane.is_line:  # Vessels run along the long side.
            ends = [(across, max(bottom, up - height / 3)), (across, min(bottom + height, up + height / 3))]
        return pg.LineSegmentROI(ends, pen=pg.mkPen(theme.BLUE, width=2))


class RegionPane(_Measurement):
    def __init__(self, view: ImageView, display: Display) -> None:
        self.samples: deque[tuple[float, ...]] = deque(maxlen=8192)
        """The time, then the mean of each tracer."""
        super().__init__(view, display, "Time before the last image (s)", "Mean value")
        self._voxels: tuple[slice, slice] | None = None
        self._settings: object = None
        clear = button("Clear")
        clear.clicked.connect(self._restart)
        column(self, row(self.note, clear), self.plot, growing=self.plot)
        display.observers.append(self._measure)
        display.cleared.connect(self._restart)

    def draw(self) -> bool:
        if self._is_drawn:
            return False
        self._is_drawn = True
        while self.samples and self.samples[0][0] < self.samples[-1][0] - _SPAN_S:
            self.samples.popleft()
        if not self.samples:
            self._show([], (-_SPAN_S, 0))
            self.note.setText("No image of this region yet")
            return True
        times, *means = np.array(self.samples).T
        reduced = [envelope(mean, max(50, int(self.plot.box.width()))) for mean in means]
        span_s = next((span for span in (5, 10) if times[-1] - times[0] <= span), _SPAN_S)
        self._show([(times[indices] - times[-1], values) for indices, values in reduced], (-span_s, 0))
        self.note.setText("Mean " + ", ".join(f"{mean[-1]:.3g}" for mean in means))
        return True

    def _make_shape(self, plane: Plane, centre: Point) -> pg.ROI:
        side = max(max(plane.rectangle[2:]) / 10, *(1.2 * plane.span(axis)[1] for axis in plane.axes))
        shape = pg.RectROI(
            [at - side / 2 for at in centre], (side, side), pen=pg.mkPen(theme.VIOLET, width=2)
        )
        shape.sigRegionChanged.connect(self._restart)
        self._restart()
        return shape

    def _restart(self) -> None:
        self.samples.clear()
        self._voxels = None
        self._forget()

    def _measure(self, layers: Array, arrival: Arrival) -> None:
        plane = self._view.plane
        if not self.shape or not plane or plane.grid != arrival.grid:
            return
        if arrival.settings is not self._settings:  # Values of another method do not belong on this curve.
            self._settings = arrival.settings
            self._restart()
        if self._voxels is None:
            corner, size = self.shape.pos(), self.shape.size()
            self._voxels = region_slices(plane, (corner.x(), corner.y()), (size.x(), size.y()))
        inside = plane.cut(layers)[:, self._voxels[0], self._voxels[1]]
        if inside.size:
            self.samples.append((arrival.time_s, *inside.mean(axis=(1, 2)).tolist()))


def _add(window: Workbench, title: str, widget: ProfilePane | RegionPane, switch: QToolButton) -> None:
    """Add a measurement's pane, which opens and closes together with its button and its shape."""
    pane = window.add_pane(title, widget, "lower right", draw=widget.draw)

    def follow_switch() -> None:
        if switch.isChecked():
            window.docks.bring_forward(pane)
        else:
            pane.hide()
            window.docks.panes["Time signal"].raise_()

    switch.clicked.connect(follow_switch)
    switch.toggled.connect(widget.switch)
    window.ticked.connect(lambda: switch.setChecked(not pane.isHidden()))


def install(window: Workbench) -> None:
    image = window.part(ImagePane)
    _add(window, "Profile", ProfilePane(image.view, window.display), image.profile_button)
    _add(window, "Region", RegionPane(image.view, window.display), image.region_button)
