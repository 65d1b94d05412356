"""The alignment guide's pages up to the fit: fields and buttons, with no behaviour of their own."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Signal
from PySide6.QtWidgets import QLayout, QVBoxLayout, QWidget

from app.window.model.quantities import parse_quantity
from app.window.widgets import theme
from app.window.widgets.basic import Choice, button, label, restyle, row
from app.window.widgets.fields import QuantityField, SwitchField
from app.window.widgets.plots import Plot
from app.window.widgets.tuning_readouts import TuningReadouts
from app.window.workbench import Workbench
from app.workflows.alignment_guide import AlignmentGuide, place_name
from recon.alignment.fields import DriveFields
from recon.core.arrays import Vector3

MOST_PLACES = 6
_DRAW_INTERVAL_S = 0.125


def fill(page: QWidget, heading: str, text: str, *parts: QWidget | QLayout) -> QVBoxLayout:
    """Lay a page out: a heading, an explanation, and the parts under them."""
    layout = QVBoxLayout(page)
    layout.addWidget(label(heading, "heading"))
    layout.addWidget(label(text, wraps=True))
    for part in parts:
        layout.addWidget(part) if isinstance(part, QWidget) else layout.addLayout(part)
    return layout


class PlaceMarks:
    """Numbered rings on a plot whose axes are in millimetres."""

    def __init__(self, plot: Plot) -> None:
        self._rings = pg.ScatterPlotItem(size=17, brush=None)
        self._numbers = [pg.TextItem(str(index + 1), anchor=(-0.6, 1.1)) for index in range(MOST_PLACES)]
        for item in (self._rings, *self._numbers):
            plot.box.addItem(item, ignoreBounds=True)

    def show(self, places_m: Sequence[Vector3], axes: Sequence[int], colours: Sequence[str]) -> None:
        spots = 1e3 * np.reshape(places_m, (-1, 3))[:, list(axes)]
        self._rings.setData(pos=spots, pen=[pg.mkPen(colour, width=1.5) for colour in colours])
        for index, number in enumerate(self._numbers):
            number.setVisible(index < len(spots))
            if index < len(spots):
                number.setPos(*spots[index])
                number.setColor(colours[index])


class SignalPage(QWidget):
    def __init__(self, window: Workbench) -> None:
        super().__init__()
        self.readouts = readouts = TuningReadouts(window.runner, window.feed)
        window.every(_DRAW_INTERVAL_S, readouts.draw, readouts)
        window.ticked.connect(readouts.note_whether_seen)
        window.source_changed.connect(readouts.clear)
        window.closing.connect(readouts.shut_down)
        self.start = button("Show the signal", "Start the scanner, and bring the spectrum forward")
        fill(
            self,
            "Check the signal",
            "Harmonics should rise in the spectrum when the sample goes in. The ADC needs headroom, and the "
            "phase must hold still from frame to frame. The image may still be nonsense.",
            row(self.start, None),
        ).addWidget(readouts, 1)


class EmptyBorePage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.mover = Choice({"hand": "by hand", "robot": "by the robot"})
        self.start, self.state = button("Scan the empty bore"), label(role="note")
        self.advice = label(role="note", wraps=True)
        fill(
            self,
            "Empty the bore",
            "Take all tracer out of the bore. This scan is subtracted from the others, and becomes the "
            "background of the live image.",
            row(label("The sample is moved"), self.mover, None),
            self.advice,
            row(self.start, self.state, None),
        ).addStretch()


class MillimetreField(QuantityField):
    """A length in metres that is shown in millimetres. A bare number is in millimetres too."""

    def __init__(self) -> None:
        super().__init__("m", 0.0)
        self.step = 5e-4
        self.setFixedWidth(76)

    def parse(self, text: str) -> float:
        is_bare = text.strip()[-1:] in tuple("0123456789.")
        return parse_quantity(f"{text} mm" if is_bare else text, "m")

    def spell(self, value: float) -> str:
        return f"{round(1e3 * value, 6) + 0.0:g} mm"


class PlaceRow(QWidget):
    def __init__(self, index: int) -> None:
        super().__init__()
        self.fields = [MillimetreField() for _ in "xyz"]
        self._names = [label(axis, "note") for axis in "xyz"]
        self.scan, self.state = button("Scan"), label(role="note")
        self.scan.setFixedWidth(86)
        pairs = [part for pair in zip(self._names, self.fields, strict=True) for part in pair]
        self.setLayout(row(label(place_name(index)), *pairs, self.scan, self.state, None))

    def place_m(self) -> Vector3:
        """Raises InputError for text that cannot be read."""
        x, y, z = (field.value() for field in self.fields)
        return x, y, z

    def show_place(self, place_m: Vector3, axes: Sequence[int]) -> None:
        for axis, (name, field) in enumerate(zip(self._names, self.fields, strict=True)):
            field.set_value(place_m[axis])
            name.setVisible(axis in axes)
            field.setVisible(axis in axes)


class PlacesPage(QWidget):
    edited = Signal()
    refused = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.rows = [PlaceRow(index) for index in range(MOST_PLACES)]
        self.add = button("Add a place", "A further place shows more surely which one is wrong")
        self.remove = button("Remove the last")
        self.robot = button("Scan with the robot", "The robot homes, and visits the places that lack a scan")
        self.map = Plot()
        self.map.box.setAspectLocked(True)
        self.map.box.setMouseEnabled(False, False)
        self._outline, self._marks = self.map.add_curve(theme.MUTED), PlaceMarks(self.map)
        self._view = QRectF(-1, -1, 2, 2)
        self.map.box.sigResized.connect(self._fit_map)
        for field in (field for one in self.rows for field in one.fields):
            field.edited.connect(lambda: self.edited.emit())
            field.refused.connect(self.refused)
        layout = fill(
            self,
            "Scan a small sample at each place",
            "Use a sample that is smaller than the scanner's resolution. Measure from the scanner's centre, "
            "to half a millimetre. If your holder has other places, type them in.",
            *self.rows,
            row(self.robot, self.add, self.remove, None),
        )
        layout.setSpacing(2)
        layout.addWidget(self.map, 1)

    def show_places(self, guide: AlignmentGuide, fields: DriveFields) -> None:
        """Show each place with the state of its scan, in its row and on the map of the field of view."""
        scanned, colours = fields.scanned.tolist(), []
        for index, one in enumerate(self.rows):
            one.setVisible(index < len(guide.places_m))
        for index, (one, place_m) in enumerate(zip(self.rows, guide.places_m, strict=False)):
            state, colour = ("", theme.MUTED) if index in guide.missing else ("Scanned", theme.GREEN)
            if index in guide.suspects:
                state, colour = "Check this place", theme.RED
            one.show_place(place_m, scanned)
            one.scan.setText("Scan" if index in guide.missing else "Scan again")
            one.state.setText(state)
            restyle(one.state, "role", "problem" if index in guide.suspects else "note")
            colours.append(colour)
        axes = scanned[:2] if len(scanned) > 1 else [0, 1]
        (left, bottom), (width, height) = (
            1e3 * lengths[axes] for lengths in (fields.center_m - fields.extent_m / 2, fields.extent_m)
        )
        self._outline.setData(
            left + width * np.array([0, 1, 1, 0, 0]), bottom + height * np.array([0, 0, 1, 1, 0])
        )
        self._view = QRectF(left, bottom, width, height)
        self.map.label_axes(*(f"{'xyz'[axis]} (mm)" for axis in axes))
        self._marks.show(guide.places_m, axes, colours)
        self._fit_map()

    def _fit_map(self) -> None:
        self.map.box.setRange(self._view, padding=0.05)


class FinishPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.save = button("Save as a configuration…", "For --config, or File > Open configuration")
        self.nudge = button("Nudge phases", "Open the pane that moves them while imaging")
        self.track = SwitchField("Track phases")
        fill(
            self,
            "The scanner is aligned",
            "Images and recordings use the alignment as soon as the method has been prepared for it. Save it "
            "with the other settings, so that gui, run and recon can start from it.",
            self.track,
            label(
                "Free-running clocks and warming coils make the phases drift. Tracking measures them from "
                "the feedthrough, and corrects every frame. View > Drift plots them.",
                "note",
                wraps=True,
            ),
            row(self.save, self.nudge, None),
        ).addStretch()
