"""A volume as three slices through one point, and three maximum projections."""

from functools import partial

import pyqtgraph as pg
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from app.window.model.captions import remarks
from app.window.model.display import Display
from app.window.model.planes import Plane, is_volume
from app.window.widgets import theme
from app.window.widgets.basic import Slider, button, column, label, readout, row
from app.window.widgets.colour_bar import ColourBar
from app.window.widgets.image_view import ImageView
from app.window.widgets.live_pane import LivePane
from app.window.widgets.stale_mark import StaleMark
from app.window.workbench import Workbench
from recon.core.arrays import Array
from recon.core.grid import Grid

ORDER = 24
_NORMALS = (2, 1, 0)


class SlicesPane(LivePane):
    def __init__(self, display: Display) -> None:
        super().__init__(display)
        self._grid: Grid | None = None
        self.sliders = [Slider() for _ in range(3)]
        """For x, y and z."""
        self._places = [label() for _ in range(3)]
        self.brightest_button = button("To brightest", "Put the slices through the brightest voxel.")
        self.slices: dict[int, ImageView] = {}
        self.projections: dict[int, ImageView] = {}
        self._crosses: dict[int, pg.PlotCurveItem] = {}
        self._colour_bar, self._footer, self._board = ColourBar(), readout(), QWidget()
        self.stale_mark = StaleMark(self._board, top=20)
        self._board.setObjectName("board")
        self._board.setStyleSheet(f"#board {{ background: {theme.PLOT}; }}")
        layout = column(self)
        pairs = [part for pair in zip(self._places, self.sliders, strict=True) for part in pair]
        layout.addLayout(row(*pairs, self.brightest_button))
        layout.addWidget(self._board, 1)
        layout.addLayout(row(self._footer))
        for slider, place in zip(self.sliders, self._places, strict=True):
            place.setFixedWidth(self.fontMetrics().horizontalAdvance("x = -000.0 mm"))
            place.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            slider.valueChanged.connect(self._move_slices)
        self.brightest_button.clicked.connect(self._go_to_brightest)

    def draw(self) -> None:
        display = self._display
        if (snapshot := display.snapshot) is None or not is_volume(snapshot.grid):
            return
        if snapshot.grid != self._grid:
            self._adopt(snapshot.grid)
        for normal in _NORMALS:
            plane = Plane(snapshot.grid, normal)
            self.slices[normal].show_plane(plane, *display.render(plane, self.sliders[normal].value()))
            layers, shadings = display.render(plane)
            self.projections[normal].show_plane(plane, layers, shadings)
        self._colour_bar.set_shadings(shadings)
        self._drawn = snapshot

    def catch_up(self) -> bool:
        """Update the line under the slices, and draw if an image came while the pane was covered."""
        if self._grid and self._display.layers is not None:
            read = [view.footer.text() for view in self._views if view.footer.text()]
            self._footer.setText(" · ".join(read or remarks(self._display) or ["A click moves the slices."]))
        for view in self._views:
            view.set_smooth(self._display.smooth)
        return super().catch_up()

    def go_to(self, position_mm: Array) -> None:
        """Put the slices through the voxel at (x, y, z), and draw them once."""
        if self._grid is None:
            return
        plane, before = Plane.facing(self._grid), [slider.value() for slider in self.sliders]
        for axis, slider in enumerate(self.sliders):
            with QSignalBlocker(slider):
                slider.setValue(round(float(plane.index(axis, position_mm[axis]))))
        if before != [slider.value() for slider in self.sliders]:
            self._move_slices()

    @property
    def _views(self) -> list[ImageView]:
        return [*self.slices.values(), *self.projections.values()]

    def _build(self) -> None:
        """Make the six plots. This waits for the first volume, since it is slow and often not needed."""
        table = QGridLayout(self._board)
        table.setContentsMargins(0, 2, 0, 0)
        table.setSpacing(0)
        for place, normal in enumerate(_NORMALS):
            name = "xyz"[normal]
            self.slices[normal] = ImageView(f"Slice across {name}", colour_bar=False)
            self.projections[normal] = ImageView(f"Maximum along {name}", colour_bar=False)
            self._crosses[normal] = self.slices[normal].plot.add_curve("#4cb4f590")
            table.setColumnStretch(place, 1)
            for line, view in enumerate((self.slices[normal], self.projections[normal])):
                view.footer.hide()
                view.clicked.connect(partial(self._point_at, normal))
                table.addWidget(view, line, place)
        table.addWidget(self._colour_bar, 0, 3, 2, 1)
        self.projections[0].plot.painted.connect(self._report_paint)

    def _adopt(self, grid: Grid) -> None:
        if not self.slices:
            self._build()
        self._grid = None
        for slider, count in zip(self.sliders, grid.size, strict=True):
            slider.setRange(0, count - 1)
            slider.setValue(count // 2)
        self._grid = grid
        self._move_slices()

    def _move_slices(self) -> None:
        if self._grid is None:
            return
        for normal in _NORMALS:
            plane = Plane(self._grid, normal)
            here = [plane.coordinate(axis, slider.value()) for axis, slider in enumerate(self.sliders)]
            place = f"{here[normal]:.1f} mm" if plane.unit == "mm" else f"{here[normal]:.0f}"
            self._places[normal].setText(f"{'xyz'[normal]} = {place}")
            (left, bottom, width, height), (across, up) = plane.rectangle, (here[axis] for axis in plane.axes)
            self._crosses[normal].setData(
                [left, left + width, across, across], [up, up, bottom, bottom + height], connect="pairs"
            )
        self._draw_if_seen()

    def _point_at(self, normal: int, across: float, up: float) -> None:
        if self._grid and (voxel := Plane(self._grid, normal).voxel_at(across, up)):
            for axis, index in zip(Plane(self._grid, normal).axes, voxel, strict=True):
                self.sliders[axis].setValue(index)

    def _go_to_brightest(self) -> None:
        if (layers := self._display.layers) is not None:
            remainder = int(layers.argmax())
            for slider, count in zip(self.sliders, layers.shape[:0:-1], strict=True):
                remainder, index = divmod(remainder, count)
                slider.setValue(index)

    def _clear(self) -> None:
        super()._clear()
        for view in self._views:
            view.clear()


def install(window: Workbench) -> None:
    def has_volume() -> bool:
        return window.snapshot is not None and is_volume(window.snapshot.grid)

    pane = SlicesPane(window.display)
    window.add_pane("Slices", pane, "centre", has_content=has_volume, to_front=True)
    window.every(0.1, pane.catch_up, pane)
    window.staleness_changed.connect(pane.stale_mark.say)
    pane.painted.connect(window.feed.count_paint)
