"""The background in the window: its age, undo, loading one from a file, and the warning of a sample."""

from functools import partial
from pathlib import Path

from app.loop.background import Background
from app.window.tools.record import scans_folder
from app.window.widgets.basic import status_label, tip
from app.window.widgets.fields import ask_for_files
from app.window.workbench import Workbench

_TOPIC = "background"
_UNITS = (("d", 86_400), ("h", 3600), ("min", 60))


def age_text(age_s: float) -> str:
    """An age in its largest unit of which there are at least two, such as "90 s" or "3 min"."""
    unit, length_s = next(((unit, length) for unit, length in _UNITS if age_s >= 2 * length), ("s", 1))
    return f"{int(age_s / length_s)} {unit}"


def _describe(background: Background) -> str:
    count, steps = len(background.frames), len(background.means)
    text = f"{count:,} frame{'s' * (count != 1)}" + f" over {steps} steps" * (steps > 1)
    source = f" from {background.path}" if background.path else ""
    return f"{text}{source}, taken {age_text(background.age_s)} ago"


class BackgroundTool:
    """Follows the runner's background, whoever changes it."""

    def __init__(self, window: Workbench) -> None:
        self._window, self._runner = window, window.runner
        self._shown: Background | None = None
        self._undo_action = window.add_action(
            "Scanner", "Undo background", self._undo, "Ctrl+Shift+B", "Go back to the background before this"
        )
        self._load_action = window.add_action(
            "Scanner", "Load background…", self._ask, "", "Subtract a stored scan of the empty bore"
        )
        self._age = status_label("Background 000 min old")
        self._age.setObjectName("background age")
        self._age.hide()
        window.add_status_widget(self._age)
        window.ticked.connect(lambda: self._follow())

    def _follow(self) -> None:
        background = self._runner.background
        self._undo_action.setEnabled(background is not None)
        self._load_action.setEnabled(not self._runner.replay)
        self._age.setVisible(background is not None)
        if background:
            self._age.setText(f"Background {age_text(background.age_s)} old")
            self._age.setToolTip(tip(f"The background is the mean of {_describe(background)}."))
        if background is not self._shown:
            self._shown = background
            self._window.banner.clear(_TOPIC)
            if background and self._runner.earlier_background:
                self._window.run_task(
                    "Checking the background",
                    lambda _: self._runner.background_looks_like_sample(),
                    partial(self._warn, background),
                )

    def _warn(self, background: Background, looks_like_sample: bool) -> None:
        if looks_like_sample and background is self._runner.background:
            self._window.banner.warn(
                "This background looks like a sample: it has tracer signal that an earlier one lacks, and "
                "that signal is now subtracted from all images. Undo it, or empty the bore and take another.",
                _TOPIC,
                ("Undo", partial(self._window.attempt, self._undo)),
            )

    def _undo(self) -> None:
        self._runner.undo_background()
        self._tell()

    def _ask(self) -> None:
        ask_for_files(self._window, "Load a background", self._load, start=scans_folder(self._window))

    def _load(self, paths: list[Path]) -> None:
        path = paths[0]
        self._window.run_task(
            f"Reading {path.name}", lambda _: self._runner.load_background(path), lambda _: self._tell()
        )

    def _tell(self) -> None:
        self._follow()
        background = self._runner.background
        self._window.banner.inform(
            f"The background is now the mean of {_describe(background)}."
            if background
            else "No background is subtracted now."
        )


def install(window: Workbench) -> None:
    BackgroundTool(window)
