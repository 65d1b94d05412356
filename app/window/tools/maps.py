"""Tools > Response and noise maps."""

from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QGridLayout, QWidget

from app.window.model.tasks import ThreadedTask
from app.window.widgets.basic import button, readout, row, tip
from app.window.widgets.fields import ask_for_output
from app.window.widgets.image_view import ImageView
from app.window.widgets.plots import SingularValuePlot
from app.window.workbench import Workbench
from config import Settings
from recon.core.progress import Progress

if TYPE_CHECKING:
    from recon.methods.maps import Maps

_TITLE = "Response and noise"
_EXPLANATION = "Map how well the present method shows each voxel, and how much noise it lets through"
_FLOOR = 1e-7


class MapsPane(QWidget):
    def __init__(self, window: Workbench) -> None:
        super().__init__()
        self._window = window
        self._task: ThreadedTask | None = None
        self.maps: Maps | None = None
        self._made_with: Settings | None = None
        self.response, self.noise = ImageView("Spatial response"), ImageView("Noise")
        self.spectrum, self.note = (
            SingularValuePlot("Singular values, over the greatest", "log₁₀", _FLOOR),
            readout(),
        )
        self._compute, self._save = (
            button("Compute", _EXPLANATION),
            button("Save…", "Both maps, and the spectrum"),
        )
        self._compute.clicked.connect(self.compute)
        self._save.clicked.connect(self._ask_where)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(row(self._compute, self._save, self.note), 0, 0, 1, 2)
        layout.addWidget(self.response, 1, 0)
        layout.addWidget(self.noise, 1, 1)
        layout.addWidget(self.spectrum, 2, 0, 1, 2)
        layout.setRowStretch(1, 1)
        self.spectrum.setMaximumHeight(140)
        self.spectrum.hide()
        self.spectrum.home_requested.connect(self._draw_spectrum)
        window.settings_changed.connect(self._update)
        self._update()

    def compute(self) -> None:
        if self._task:
            return
        settings = self._window.runner.settings

        def work(progress: Progress) -> "Maps":
            from app.workflows.maps import maps_of

            return maps_of(settings, progress)

        self._window.banner.clear(_TITLE)
        self._task = self._window.run_task(_TITLE, work, lambda maps: self._show(maps, settings), self._fail)
        self._update()

    def _show(self, maps: "Maps", settings: Settings) -> None:
        self._task, self.maps, self._made_with = None, maps, settings
        self.response.show_image(maps.response, maps.grid, caption="Of a unit amount, in its own voxel")
        self.noise.show_image(maps.noise, maps.grid, caption="For one count of white noise at the ADC")
        self._draw_spectrum()
        self._update()

    def _draw_spectrum(self) -> None:
        values = self.maps.singular_values if self.maps else None
        self.spectrum.setVisible(values is not None)
        if self.maps and values is not None:
            self.spectrum.show_values(values, self.maps.kept or len(values))

    def _fail(self, error: Exception) -> None:
        self._task = None
        self._window.banner.fault(error, _TITLE)
        self._update()

    def _update(self) -> None:
        now, then = self._window.runner.settings, self._made_with
        if self._task:
            text = "Computing…"
        elif self.maps is None or then is None:
            text = "No maps yet."
        elif (now.scanner, now.recon) != (then.scanner, then.recon):
            text = "Out of date: the settings have changed."
        else:
            text = self.maps.note
        self.note.setText(text)
        self.note.setToolTip(tip(text))
        self._compute.setEnabled(self._task is None)
        self._save.setEnabled(self.maps is not None)

    def _ask_where(self) -> None:
        kinds = "Images (*.npy *.mdf *.nii.gz *.png)"
        ask_for_output(
            self, "Save as NAME-response and NAME-noise", self._write, Path("maps.npy").absolute(), kinds
        )

    def _write(self, path: Path, may_replace: bool = False) -> None:
        from app.workflows.maps import map_paths, save_maps

        maps, settings, window = self.maps, self._made_with, self._window
        assert maps is not None
        assert settings is not None
        inputs = [*settings.input_files, *([window.runner.replay.scan.path] if window.runner.replay else [])]

        def write() -> None:
            # The dialog asked only about the name that was typed.
            if not may_replace and (taken := [one.name for one in map_paths(path, inputs) if one.exists()]):
                replace = "Replace", lambda: self._write(path, may_replace=True)
                window.banner.warn(
                    f"Not saved: {', '.join(taken)} would be replaced.", _TITLE, action=replace
                )
                return
            names = ", ".join(one.name for one in save_maps(maps, settings, path, inputs))
            window.banner.inform(f"Saved {names} in {path.parent}.", _TITLE)

        window.attempt(write)


def install(window: Workbench) -> None:
    maps = MapsPane(window)
    pane = window.add_pane(_TITLE, maps, "centre")

    def show() -> None:
        window.docks.bring_forward(pane)
        maps.compute()

    window.add_action("Tools", "Response and noise maps", show, explanation=_EXPLANATION)
