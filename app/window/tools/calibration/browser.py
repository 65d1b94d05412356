"""The matrix browser: one frequency component of a system matrix, above the SNR of all components."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from app.window.model.colours import SIGNED, Shading
from app.window.model.planes import Plane
from app.window.model.quantities import format_quantity
from app.window.model.tasks import ThreadedTask
from app.window.tools.calibration.matrix_view import MatrixView
from app.window.widgets import theme
from app.window.widgets.basic import Choice, Slider, button, column, label, row
from app.window.widgets.fields import ListField, PathField, QuantityField, SwitchField
from app.window.widgets.plots import Plot
from app.window.workbench import Workbench
from app.workflows.calibration.steps import open_components
from config import Settings
from recon.calibration.mixing import mixed_frequency_hz, mixing_factors
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Cancelled, Progress
from recon.files.mdf.matrix_writing import BLOCK_VALUES
from recon.scanner import Scanner

_PARTS = {"magnitude": np.abs, "real": np.real, "imaginary": np.imag, "phase": np.angle}
_TOPIC = "matrix browser"


@dataclass(frozen=True, eq=False)
class _MatrixSummary:
    """What the browser keeps of a matrix. The file is closed again, so that it can be overwritten."""

    path: Path
    scanner: Scanner
    grid: Grid
    voxels: Array
    sampled: Array
    frequencies_hz: Array
    snr: Array
    """(periods, channels, frequencies)."""
    has_snr: bool
    values: Array | None
    """(rows, steps, positions), if that is small."""


def _read_matrix(path: Path, settings: Settings, progress: Progress) -> _MatrixSummary:
    with open_components(path, settings) as matrix:
        scanner, is_small = (
            matrix.scan.scanner,
            len(matrix.rows) * len(matrix.voxels) * matrix.steps <= BLOCK_VALUES,
        )
        return _MatrixSummary(
            path,
            scanner,
            matrix.grid,
            matrix.voxels,
            matrix.sampled(),
            matrix.bins * scanner.bin_width_hz,
            matrix.snr(progress).reshape(scanner.periods, scanner.receiver.channels, -1),
            matrix.has_snr,
            matrix.values(matrix.rows, progress) if is_small else None,
        )


def _read_row(path: Path, settings: Settings, number: int, progress: Progress) -> Array:
    with open_components(path, settings) as matrix:
        return np.asarray(matrix.values(matrix.rows[number : number + 1], progress)[0])


class MatrixBrowser(QWidget):
    def __init__(self, window: Workbench) -> None:
        super().__init__()
        self._window = window
        self._matrix: _MatrixSummary | None = None
        self._component: Array | None = None
        self._task: ThreadedTask | None = None
        self._in_use: Path | None = None
        self._place = 0
        self.file, self.channel, self.step, self.part = (
            PathField("System matrix"),
            Choice(),
            Choice(),
            Choice(list(_PARTS)),
        )
        self.frequency, self.mixing, self.slice = QuantityField("Hz"), ListField(int), Slider()
        self.marks, self.view, self.snr_plot = SwitchField("Positions"), MatrixView(), Plot("frequency (kHz)")
        self.snr_curve = self.snr_plot.add_curve(theme.BLUE)
        self._cursor = pg.InfiniteLine(pen=theme.AMBER)
        self.snr_plot.box.addItem(self._cursor, ignoreBounds=True)
        self.mixing.setPlaceholderText("none")
        self.mixing.setToolTip("Factors of the drive frequencies, such as 3, -1")
        self.marks.setChecked(True)
        self._lay_out()
        self.file.edited.connect(lambda text: self.load(Path(text).expanduser()) if text else None)
        self.frequency.edited.connect(self._go_to)
        self.mixing.edited.connect(self._mix)
        for field in (self.frequency, self.mixing):
            field.refused.connect(lambda message: window.banner.fault(message, _TOPIC))
        for choice in (self.channel, self.step):
            choice.activated.connect(lambda: self._select(self._place))
        for signal in (self.part.activated, self.slice.valueChanged, self.marks.edited):
            signal.connect(self._draw)
        self.snr_plot.scene().sigMouseClicked.connect(self._click)
        self.snr_plot.home_requested.connect(lambda: self._select(self._place))
        self.view.clear("Choose a system matrix.")
        window.settings_changed.connect(self._follow)
        self._follow(window.runner.settings)

    def load(self, path: Path) -> None:
        self.file.set_value(str(path))
        self._start(
            f"Reading {path.name}", partial(_read_matrix, path, self._window.runner.settings), self._adopt
        )

    def _lay_out(self) -> None:
        stronger, weaker = button("Stronger", "The next higher SNR"), button("Weaker", "The next lower SNR")
        stronger.clicked.connect(lambda: self._rank(-1))
        weaker.clicked.connect(lambda: self._rank(1))
        self.step.hide()
        self.slice.hide()
        layout = column(self)
        layout.addLayout(row(self.file, self.channel, self.step, self.part, self.marks))
        layout.addLayout(
            row(label("Frequency"), self.frequency, label("Mixing"), self.mixing, stronger, weaker)
        )
        layout.addWidget(self.view, 5)
        layout.addWidget(self.slice)
        layout.addWidget(self.snr_plot, 2)

    def _follow(self, settings: Settings) -> None:
        file, self._in_use = self._in_use, settings.recon.matrix.file
        if self._in_use and self._in_use != file:
            self.load(self._in_use)

    def _start(self, title: str, work: Any, take: Any) -> None:
        """Run a read in the background, and cancel the one before it."""
        if self._task:
            self._task.cancel()

        def end(outcome: Any) -> None:
            if task is not self._task:
                return
            self._task = None
            if not isinstance(outcome, Exception):
                self._window.banner.clear(_TOPIC)
                take(outcome)
            elif not isinstance(outcome, Cancelled):
                self._matrix = self._component = None
                self.view.clear("Choose a system matrix.")
                self.snr_curve.setData([], [])
                self._window.banner.fault(outcome, _TOPIC)

        task = self._task = self._window.run_task(title, work, end, end)

    def _adopt(self, matrix: _MatrixSummary) -> None:
        self._matrix, self._component, scanner = matrix, None, matrix.scanner
        self.channel.offer({n: f"channel {n + 1}" for n in range(scanner.receiver.channels)})
        steps = scanner.trajectory.steps
        name = "slice" if steps > 1 else "period"
        self.step.offer({divmod(n, steps): f"{name} {n + 1}" for n in range(scanner.periods * steps)})
        self.step.setVisible(self.step.count() > 1)
        slices = matrix.grid.size[Plane.facing(matrix.grid).normal]
        self.slice.setMaximum(slices - 1)
        self.slice.setValue(slices // 2)
        self.slice.setVisible(slices > 1)
        self.marks.setEnabled(len(matrix.sampled) < matrix.grid.voxels)
        self.frequency.step, self.snr_plot.is_zoomed = scanner.bin_width_hz, False
        self.snr_plot.label_axes("frequency (kHz)", "SNR (dB)" if matrix.has_snr else "strength (dB)")
        self._select(int(self._snr(matrix).argmax()))

    def _snr(self, matrix: _MatrixSummary) -> Array:
        return np.asarray(matrix.snr[self.step.value()[0], self.channel.value()])

    def _go_to(self, frequency_hz: float) -> None:
        if self._matrix:
            self._select(int(np.abs(self._matrix.frequencies_hz - frequency_hz).argmin()))

    def _mix(self, factors: list[int] | None) -> None:
        if not (matrix := self._matrix):
            return
        try:
            frequency_hz = mixed_frequency_hz(matrix.scanner, factors or ())
            if np.abs(matrix.frequencies_hz - frequency_hz).min() > matrix.scanner.bin_width_hz:
                raise InputError(
                    f"{matrix.path.name} does not hold {format_quantity(frequency_hz, 'Hz', 6)}. "
                    "Choose other factors."
                )
        except InputError as error:
            self._window.banner.fault(error, _TOPIC)
            return
        self._go_to(frequency_hz)

    def _rank(self, by: int) -> None:
        if self._matrix:
            order = np.argsort(-self._snr(self._matrix), kind="stable").tolist()
            self._select(order[min(max(order.index(self._place) + by, 0), len(order) - 1)])

    def _click(self, event: Any) -> None:
        """Picks the highest peak within a few pixels."""
        if (matrix := self._matrix) and event.button() is Qt.MouseButton.LeftButton:
            box = self.snr_plot.box
            distances_hz = np.abs(matrix.frequencies_hz - 1e3 * box.mapSceneToView(event.scenePos()).x())
            near = np.flatnonzero(distances_hz <= max(3e3 * box.viewPixelSize()[0], distances_hz.min()))
            self._select(int(near[self._snr(matrix)[near].argmax()]))

    def _select(self, place: int) -> None:
        if not (matrix := self._matrix):
            return
        self._place, frequencies_khz = place, matrix.frequencies_hz / 1e3
        self._window.banner.clear(_TOPIC)
        self.frequency.set_value(float(matrix.frequencies_hz[place]))
        self.mixing.set_value(mixing_factors(matrix.scanner, matrix.frequencies_hz[place]))
        decibels = 20 * np.log10(np.maximum(self._snr(matrix), 0.1))
        self.snr_curve.setData(frequencies_khz, decibels)
        self.snr_plot.frame((frequencies_khz[0], frequencies_khz[-1]), (decibels.min(), decibels.max()))
        self._cursor.setValue(frequencies_khz[place])
        number = int(
            np.ravel_multi_index((self.step.value()[0], self.channel.value(), place), matrix.snr.shape)
        )
        if matrix.values is not None:
            self._take(matrix.values[number])
        else:
            work = partial(_read_row, matrix.path, self._window.runner.settings, number)
            self._start("Reading a component", work, self._take)

    def _take(self, component: Array) -> None:
        self._component = component[self.step.value()[1]]
        self._draw()

    def _draw(self) -> None:
        matrix, part = self._matrix, self.part.value()
        if matrix is None or self._component is None:
            return
        values = np.zeros(matrix.grid.voxels, np.float32)
        values[matrix.voxels] = _PARTS[part](self._component)  # type: ignore[operator]
        most = np.pi if part == "phase" else float(np.abs(self._component).max()) or 1.0
        shading = Shading((0.0, most)) if part == "magnitude" else Shading((-most, most), SIGNED)
        marked = matrix.sampled if self.marks.isEnabled() and self.marks.value() else matrix.sampled[:0]
        self.view.show_slice(values, matrix.grid, self.slice.value(), shading, marked)
        factors = self.mixing.value()
        facts = [
            f"SNR {self._snr(matrix)[self._place]:.4g}" if matrix.has_snr else "",
            f"mixing order {sum(map(abs, factors))}" if factors else "",
            f"z slice {self.slice.value() + 1} of {self.slice.maximum() + 1}" if self.slice.maximum() else "",
            f"{len(matrix.sampled):,} of {matrix.grid.voxels:,} positions",
        ]
        self.view.set_caption(", ".join(filter(None, facts)))
