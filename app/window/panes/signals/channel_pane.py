"""What the time signal and the spectrum share: channels, the reference trace, the cursor and bounded zoom."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu, QToolButton, QWidget

from app.window.widgets import theme
from app.window.widgets.basic import Choice, button, column, label, readout, row
from app.window.widgets.plots import Plot, envelope
from config import Settings
from recon.core.arrays import Array

Line = tuple[Array, Array]
_NARROWEST_STEPS = 8
_NAMED_CHANNELS = 8


@dataclass(frozen=True, eq=False)
class Traces:
    """Each channel's values at even steps of time or frequency, in SI units."""

    first: float
    step: float
    values: Array
    """(channels, steps), still to be multiplied by `gains`."""
    gains: Array
    phasors: Array | None = None

    @property
    def axis(self) -> Array:
        return self.first + self.step * np.arange(self.values.shape[1])

    def index(self, place: float) -> int:
        """The step that is nearest to a time or a frequency."""
        return int(np.clip(round((place - self.first) / self.step), 0, self.values.shape[1] - 1))

    def has_axis_of(self, other: "Traces") -> bool:
        return (self.first, self.step, self.values.shape) == (other.first, other.step, other.values.shape)


class ChannelPane(QWidget):
    """A plot of channels. `across_si` is the size of the horizontal axis's unit, such as 1e-3 for ms."""

    file_name = ""
    across_si = 1.0

    def __init__(self, across: str, up: str, *controls: QWidget) -> None:
        super().__init__()
        self._drawn: object = None
        self._limits: object = None
        self._pointer: float | None = None
        self.shown: Traces | None = None
        self.reference: Traces | None = None
        self.plot, self.note, self._legend = Plot(across, up), readout(), label()
        self.stage, self.channel = Choice({False: "Raw", True: "Corrected"}), Choice()
        self.curves: list[pg.PlotCurveItem] = []
        self.reference_curves: list[pg.PlotCurveItem] = []
        self._add_curves(len(theme.SERIES))
        self._legend.setTextFormat(Qt.TextFormat.RichText)
        self.cursor_text = label()
        self.cursor_text.setParent(self.plot)
        self.cursor_text.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.cursor_text.setStyleSheet(f"background: {theme.PANEL}; padding: 1px 5px;")
        self._cursor_line = pg.InfiniteLine(pen=pg.mkPen(theme.TEXT, style=Qt.PenStyle.DotLine))
        self.plot.box.addItem(self._cursor_line, ignoreBounds=True)
        more, self.menu = button("More  "), QMenu(self)
        more.setMenu(self.menu)
        more.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self.reference_action = self._add_action("Keep as reference", self._keep_reference, True)
        self._add_action("Undo the zoom", self._start_afresh)
        self.export_action = self.menu.addAction("Export as CSV…")
        controls_row = row(self.stage, self.channel, *controls, self._legend, self.note, more)
        column(self, controls_row, self.plot, growing=self.plot)
        for signal in (self.stage.activated, self.channel.activated, self.plot.home_requested):
            signal.connect(self._start_afresh)
        self.plot.box.sigRangeChangedManually.connect(self._forget)
        self.plot.box.sigResized.connect(self._forget)
        self.plot.scene().sigMouseMoved.connect(self._follow_mouse)
        self.point_at(None)

    def follow_settings(self, settings: Settings) -> None:
        count, earlier = settings.scanner.receiver.channels, self.channel.count()
        self.channel.offer(
            ({None: "All channels"} if count > 1 else {}) | {n: f"Channel {n + 1}" for n in range(count)}
        )
        if self.channel.count() != earlier:
            self.channel.setCurrentIndex(0)
        self.channel.setVisible(count > 1)
        self._forget()

    def clear(self) -> None:
        self.reference = None
        self.reference_action.setChecked(False)
        self._start_afresh()
        self._show_nothing("")

    def columns(self) -> Mapping[str, Array]:
        """The traces of all channels at full resolution, by the names of their CSV columns."""
        if self.shown is None:
            return {}
        columns = self._columns(self.shown)
        if self.reference and self.reference.has_axis_of(self.shown):
            kept = list(self._columns(self.reference).items())[1:]
            columns |= {f"reference_{name}": values for name, values in kept}
        return columns

    def point_at(self, place: float | None) -> None:
        """Put the cursor at a time in seconds or a frequency in hertz. None takes it away."""
        self._pointer = place
        found = self._read_cursor(self.shown, place) if self.shown and place is not None else None
        self._cursor_line.setVisible(found is not None)
        self.cursor_text.setVisible(found is not None)
        self.cursor_text.setText(found[1] if found else "")
        if found:
            self._cursor_line.setPos(found[0] / self.across_si)
            self.cursor_text.adjustSize()
            self.cursor_text.move(max(0, self.plot.width() - self.cursor_text.width() - 10), 2)

    def leaveEvent(self, event: QEvent) -> None:
        self.point_at(None)

    def _columns(self, traces: Traces) -> dict[str, Array]:
        raise NotImplementedError

    def _read_cursor(self, traces: Traces, place: float) -> tuple[float, str]:
        """Return the place that the cursor snaps to, and its text."""
        raise NotImplementedError

    def _add_action(self, text: str, work: Callable[[], object], checkable: bool = False) -> QAction:
        action = self.menu.addAction(text)
        action.setCheckable(checkable)
        action.triggered.connect(lambda: work())
        return action

    def _add_curves(self, count: int) -> None:
        for number in range(len(self.curves), count):
            self.curves.append(self.plot.add_curve(theme.SERIES[number % len(theme.SERIES)]))
            self.reference_curves.append(self.plot.add_curve(theme.MUTED))
            self.reference_curves[-1].setZValue(-0.5)
            self.curves[-1].hide()
            self.reference_curves[-1].hide()

    def _follow_mouse(self, position: QPointF) -> None:
        box = self.plot.box
        is_inside = box.sceneBoundingRect().contains(position)
        self.point_at(box.mapSceneToView(position).x() * self.across_si if is_inside else None)

    def _keep_reference(self) -> None:
        self.reference = self.shown if self.reference_action.isChecked() else None
        self.reference_action.setChecked(self.reference is not None)
        self._forget()

    def _forget(self) -> None:
        self._drawn = None

    def _start_afresh(self) -> None:
        self._drawn, self.plot.is_zoomed = None, False

    def _chosen(self, traces: Traces) -> list[int]:
        chosen, count = self.channel.value(), len(traces.values)
        return list(range(count)) if chosen is None or chosen >= count else [chosen]

    def _visible(self, traces: Traces) -> slice:
        if not self.plot.is_zoomed:
            return slice(0, traces.values.shape[1])
        left, right = (traces.index(edge * self.across_si) for edge in self.plot.box.viewRange()[0])
        return slice(max(0, left - 1), right + 2)

    def _envelope(self, traces: Traces, channel: int) -> Line:
        """Reduce the visible part to a min/max envelope of the plot's width."""
        visible = self._visible(traces)
        indices, values = envelope(traces.values[channel, visible], max(50, int(self.plot.box.width())))
        return (
            traces.first + traces.step * (visible.start + indices)
        ) / self.across_si, values * traces.gains[channel]

    def _lines(
        self, traces: Traces | None, reduce: Callable[[Traces, int], Line] | None = None
    ) -> dict[int, Line]:
        if traces is None:
            return {}
        line_of = partial(reduce or self._envelope, traces)
        return {channel: line_of(channel) for channel in self._chosen(traces)}

    def _frame(
        self, across: tuple[float, float], up: tuple[float, float], widest_up: tuple[float, float]
    ) -> None:
        """Show these ranges unless the user has zoomed, and keep any zoom to where there are data."""
        assert self.shown is not None
        narrowest = min(_NARROWEST_STEPS * self.shown.step / self.across_si, across[1] - across[0])
        if not self.plot.is_zoomed and self._limits != (limits := (across, narrowest, widest_up)):
            self._limits = limits
            self.plot.box.setLimits(
                xMin=across[0], xMax=across[1], minXRange=narrowest,
                yMin=widest_up[0], yMax=widest_up[1], minYRange=1e-5 * (widest_up[1] - widest_up[0]),
            )  # fmt: skip
        self.plot.frame(across, up)

    def _show(self, lines: Mapping[int, Line], kept: Mapping[int, Line], connect: str = "all") -> None:
        self._add_curves(max(lines.keys() | kept.keys(), default=0) + 1)
        for curves, shown in ((self.curves, lines), (self.reference_curves, kept)):
            for channel, curve in enumerate(curves):
                curve.setVisible(channel in shown)
                if channel in shown:
                    curve.setData(*shown[channel], connect=connect)
        named = lines if 1 < len(lines) <= _NAMED_CHANNELS else ()
        self._legend.setText(" ".join(f'<b style="color: {theme.SERIES[n]}">{n + 1}</b>' for n in named))
        self.point_at(self._pointer)

    def _show_nothing(self, why: str) -> None:
        self.shown = None
        self._show({}, {})
        self.note.setText(why)
