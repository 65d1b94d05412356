"""Choosing a preset or a configuration file, and saving one's own."""

import logging
import re
from contextlib import suppress
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Qt
from PySide6.QtWidgets import QInputDialog

import config
from app.loop.source import with_device_gains
from app.window.widgets.basic import Choice, captioned, tip
from app.window.widgets.fields import ask_for_files, ask_for_output
from app.window.workbench import Workbench
from app.workflows.folders import home_folder
from config import Settings
from config.preset_list import DEFAULT_PRESET
from recon.core.errors import InputError

ORDER = 12
_UNSAVED = "Last unsaved"
_KINDS = "Configurations (*.toml);;All files (*)"
# What every file system takes.
_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))\w[\w .,+()-]{0,59}", re.IGNORECASE)


def preset_folder() -> Path:
    return home_folder() / "presets"


def _unsaved_path() -> Path:
    return preset_folder() / f"{_UNSAVED}.toml"


class Presets(QObject):
    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        source = window.source_name
        self._window = window
        self._source: str | Path | None = (
            source if source is None or source in config.presets() else Path(source)
        )
        # The scanner's settings, which a replay leaves alone: as they are, and as a preset or file has them.
        self._live: Settings | None = None
        self._stored: Settings | None = None
        self._named: Settings | None = None
        """What the chosen preset or file holds. It lacks the changes that the command line made."""
        self._earlier: tuple[Settings | None, str | Path | None, Settings | None, Settings | None] | None = (
            None
        )
        """`_live`, `_source`, `_stored` and `_named` before a load, in case the loop refuses it."""
        if window.runner.replay:
            self._source = DEFAULT_PRESET  # Where "Back to scanner" leads.
        if self._source:
            with suppress(InputError):
                self._named = config.load(self._source)
        self._follow(window.runner.settings)
        self.box = Choice()
        self.box.setFixedWidth(175)
        self.box.activated.connect(self._load_chosen)
        window.toolbar.addSeparator()
        window.toolbar.addWidget(captioned("Preset", self.box))
        window.file_dropped.connect(self._load_dropped)
        window.add_action("File", "Open configuration…", self._ask_to_open, "Ctrl+Shift+O")
        window.add_action("File", "Save configuration as…", self._ask_to_save)
        window.add_action("File", "Save as preset…", self.ask_for_name, "Ctrl+Shift+P")
        window.menus["File"].addSeparator()
        window.settings_changed.connect(self._follow)
        window.settings_changed.connect(self._list)
        window.closing.connect(self._keep_unsaved)

    def load(self, source: str | Path) -> None:
        """Switch to a preset or file, ending any replay. A run goes on, unless the new source is hardware."""
        try:
            settings = config.load(source)
            # Going back to the unsaved settings must not write over them.
            if source != _unsaved_path():
                self._keep_unsaved()
            self._earlier = self._live, self._source, self._stored, self._named
            self._source, self._stored, self._named = source, settings, settings
            self._window.switch(settings)
        finally:
            self._list()

    def save(self, name: str, replace: bool = False) -> None:
        if not _NAME.fullmatch(name := name.strip()):
            raise InputError(
                f"'{name}' cannot name a preset. Use up to 60 letters, digits, spaces and hyphens."
            )
        path, banner = preset_folder() / f"{name}.toml", self._window.banner
        if path.exists() and not replace:
            again = partial(self._window.attempt, partial(self.save, name, replace=True))
            banner.warn(
                f"You have a preset '{name}'. Replace it, or save under another name.",
                "preset",
                ("Replace", again),
            )
            return
        path.parent.mkdir(exist_ok=True)
        self._write(path)

    def ask_for_name(self) -> None:
        dialog = QInputDialog(self._window)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setWindowTitle("Save as preset")
        dialog.setLabelText("A name for all the present settings:")
        dialog.textValueSelected.connect(lambda name: self._window.attempt(self.save, name))
        dialog.show()

    def _load_dropped(self, path: Path) -> None:
        if path.suffix.lower() == ".toml":
            self._window.attempt(self.load, path)

    def _load_chosen(self) -> None:
        if source := self.box.value():
            self._window.attempt(self.load, source)

    def _follow(self, settings: Settings) -> None:
        runner = self._window.runner
        if runner.replay:
            return
        if self._earlier and settings is self._earlier[0]:
            _, self._source, self._stored, self._named = self._earlier
        # The gains that a device reports are no change by the user.
        if self._named and settings == with_device_gains(self._named, runner.status.device):
            self._named = settings
        self._live, self._stored = settings, self._stored or settings

    def _keep_unsaved(self) -> None:
        """Save changed settings as the preset "Last unsaved", so that closing need not ask."""
        if self._live is None or self._live == self._stored:
            return
        try:
            preset_folder().mkdir(exist_ok=True)
            config.save(self._live, _unsaved_path())
        except (InputError, OSError) as error:
            logging.getLogger(__name__).warning("The changed settings could not be kept: %s", error)

    def _ask_to_open(self) -> None:
        load = partial(self._window.attempt, self.load)
        ask_for_files(self._window, "Open configuration", lambda paths: load(paths[0]), _KINDS)

    def _ask_to_save(self) -> None:
        write = partial(self._window.attempt, self._write)
        ask_for_output(self._window, "Save configuration", write, Path.cwd() / "scanner.toml", _KINDS)

    def _write(self, path: Path) -> None:
        config.save(self._window.runner.settings, path)
        if self._window.runner.replay is None:
            self._source, self._earlier = path, None
            self._stored = self._named = self._window.runner.settings
        self._list()
        self._window.banner.inform(f"Saved the settings as {path}.", "preset")

    def _list(self) -> None:
        shipped = config.presets()
        options: dict[str | Path, str] = {name: name for name in shipped}
        options |= {path: f"{path.stem} (own)" for path in sorted(preset_folder().glob("*.toml"))}
        if isinstance(self._source, Path):
            options.setdefault(self._source, self._source.name)
        chosen = None if self._window.runner.replay else self._source
        if chosen and self._live != self._named:
            options[""], chosen = f"{Path(chosen).stem} (changed)", ""
        self.box.offer(options)
        for number, source in enumerate(options):
            text = shipped.get(str(source), str(source)) or "The present settings, which are not saved"
            self.box.setItemData(number, tip(text), Qt.ItemDataRole.ToolTipRole)
        self.box.view().setMinimumWidth(self.box.view().sizeHintForColumn(0) + 30)
        self.box.setPlaceholderText("from the scan" if self._window.runner.replay else "")
        self.box.set_value(chosen)


def install(window: Workbench) -> None:
    Presets(window)
