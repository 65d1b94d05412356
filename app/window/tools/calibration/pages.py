"""The calibration dialog's pages: fields and buttons, with no behaviour of their own."""

from collections.abc import Mapping
from pathlib import Path

from PySide6.QtWidgets import QHBoxLayout, QToolButton, QVBoxLayout, QWidget

from app.window.tools.calibration.matrix_view import MatrixView
from app.window.widgets.basic import Choice, button, form_layout, label, row, scrolling
from app.window.widgets.fields import PathField, QuantityField, TextField, ask_for_output
from app.window.widgets.settings_form import SettingsForm
from config import Settings
from recon.core.errors import InputError

_MEASURING = {
    "size": "Grid (x, y, z)",
    "extent_m": "Field of view",
    "center_m": "Centre",
    "averages": "Averages",
    "background_every": "Background every",
    "cool_every_s": "Cool every",
    "cool_for_s": "Cool for",
}


class FileField(PathField):
    def __init__(self, title: str, empty: str = "", suggestion: str = "") -> None:
        """With a `suggestion`, it names a file to be written."""
        super().__init__(title)
        self._suggestion = suggestion
        self.setPlaceholderText(empty)
        self.set_value(suggestion and str(Path(suggestion).absolute()))

    def optional(self) -> Path | None:
        text = self.text().strip()
        return Path(text).expanduser().absolute() if text else None

    def required(self) -> Path:
        if (path := self.optional()) is None:
            raise InputError(f"{self._title} is empty. Name a file.")
        return path

    def _ask(self) -> None:
        if self._suggestion:
            start = self.optional() or Path(self._suggestion)
            ask_for_output(self, self._title, lambda path: self._take([path]), start)
        else:
            super()._ask()


def _form(rows: Mapping[str, QWidget]) -> QWidget:
    form_layout(holder := QWidget(), rows)
    return holder


def _fill(page: QWidget, note: str, body: QWidget, *buttons: QToolButton) -> None:
    layout = QVBoxLayout(page)
    layout.addWidget(label(note, "note", wraps=True))
    layout.addWidget(body, 1)
    layout.addLayout(row(*buttons, None))


class PatternPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.training = FileField("Training matrix", "the model of this scanner")
        self.samples = QuantityField(whole=True, optional=True)
        self.samples.setPlaceholderText("a sixth of the grid")
        self.method = Choice({"balanced": "Balanced", "optimised": "Optimised", "poisson": "Poisson disk"})
        self.output = FileField("Pattern file", suggestion="pattern.csv")
        self.view = MatrixView(colour_bar=False)
        self.start = button("Plan pattern")
        rows = {"Training matrix": self.training, "Positions": self.samples, "Design": self.method}
        body = QWidget()
        layout = QHBoxLayout(body)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(_form({**rows, "Save as": self.output}), 1)
        layout.addWidget(self.view, 1)
        _fill(
            self,
            "Chooses the positions that tell most, on the training matrix's grid or the one under Measure.",
            body,
            self.start,
        )


class MeasurePage(QWidget):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.method = Choice({"robot": "Robot", "hybrid": "Offset fields (hybrid)", "model": "Model"})
        self.pattern = FileField("Pattern", "the whole grid")
        self.like = FileField("Grid of", "the settings below")
        self.output = FileField("Calibration file", suggestion="calibration.mdf")
        self.form = SettingsForm(settings.calibration, _MEASURING, "calibration")
        self.form.fields["cool_every_s"].setPlaceholderText("never")  # type: ignore[union-attr]
        self.start = button("Measure", "Imaging stops, and the robot homes and moves")
        self.pause = button("Pause", "After this position: park, and leave the drive off", checkable=True)
        self.stop = button("Stop", "Brake at once. What was measured is kept")
        self.finish = button(
            "Save so far", "Write the positions of a stopped calibration; it can still resume"
        )
        rows = {"Method": self.method, "Pattern": self.pattern, "Grid of": self.like, "Save as": self.output}
        for name, field in reversed(rows.items()):
            self.form.rows.insertRow(0, label(name), field)
        note = "Each position is on the disk as soon as it is measured."
        _fill(self, note, scrolling(self.form), self.start, self.pause, self.stop, self.finish)


class RobotPage(QWidget):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.form = SettingsForm(settings.robot, list(dict(settings.robot)), "robot")
        for field in self.form.fields.values():
            if isinstance(field, TextField):
                field.setPlaceholderText("")
        _fill(
            self,
            "Every position is checked against the workspace before the first move.",
            scrolling(self.form),
        )


class RecoverPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.source = FileField("Partial calibration")
        self.output = FileField("Recovered matrix", suggestion="matrix.mdf")
        self.scheduler = TextField()
        self.scheduler.setPlaceholderText("this computer")
        self.start = button("Recover")
        rows = {"Partial calibration": self.source, "Dask scheduler": self.scheduler, "Save as": self.output}
        _fill(self, "Fills in the positions that a pattern left out.", _form(rows), self.start)
