"""Exporting the image on the screen, or all images of a replay."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from app.window.model.stored import stored_state
from app.window.tools.record import scans_folder
from app.window.widgets.fields import ask_for_output
from app.window.widgets.painting import colour_table
from app.window.workbench import Workbench
from app.workflows.recording.export import export_image, export_scan
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.files.images.writer import Colouring
from recon.files.recording.names import free_names

_ENDINGS = {
    "Picture with axes (*.png)": "png",
    "Animation (*.gif)": "gif",
    "MDF (*.mdf)": "mdf",
    "NIfTI (*.nii.gz)": "nii.gz",
    "NumPy (*.npy)": "npy",
}


def _ask(window: Workbench, name: str, export: Callable[[Path, Progress], Sequence[Path]]) -> None:
    def start(path: Path) -> None:
        stored_state().setValue("export folder", str(path.parent))
        window.run_task(f"Exporting {path.name}", partial(export, path), tell)

    def tell(paths: Sequence[Path]) -> None:
        window.banner.inform(f"Wrote {paths[0]}" + (f" and {len(paths) - 1} more." if paths[1:] else "."))

    def follow_kind(kind: str) -> None:
        dialog.setDefaultSuffix(_ENDINGS[kind])
        typed = Path(next(iter(dialog.selectedFiles()), name)).name.removesuffix(".gz")
        dialog.selectFile(f"{Path(typed).stem}.{_ENDINGS[kind]}")

    last = stored_state().value("export folder")
    folder = Path(str(last)) if last and Path(str(last)).is_dir() else scans_folder(window)
    suggestion = next(free_names(folder / name))
    dialog = ask_for_output(window, "Export", start, suggestion, ";;".join(_ENDINGS))
    dialog.selectNameFilter(next(kind for kind, ending in _ENDINGS.items() if name.endswith(ending)))
    dialog.filterSelected.connect(follow_kind)


def _tables(names: Iterable[str]) -> tuple[Array, ...]:
    return tuple(colour_table(name)[:, None] >> np.array([16, 8, 0]) & 255 for name in names)


def _export_image(window: Workbench) -> None:
    """Export the image that is on the screen now, even if others follow while the dialog is open."""
    snapshot, replay = window.snapshot, window.runner.replay
    if snapshot is None:
        raise InputError("There is no image to export yet. Press Start or Single first.")
    volumes, shadings = window.display.shaded_volumes()
    colouring = Colouring(_tables(one.colours for one in shadings), tuple(one.levels for one in shadings))
    scan, shown = replay.scan if replay else None, np.array(volumes)
    _ask(window, "image.png", lambda path, _: export_image(path, snapshot, scan, shown, colouring))


def _export_replay(window: Workbench) -> None:
    if replay := window.runner.replay:
        scan_path, settings = replay.scan.path, window.runner.settings
        name, display = f"{scan_path.stem}-images.mdf", window.display
        levels = None if display.tracks else (display.levels,)
        colouring = Colouring(_tables(display.live_colours), levels, display.signed)
        _ask(
            window,
            name,
            lambda path, progress: export_scan(path, scan_path, settings, progress, colouring, replay.choice),
        )


def install(window: Workbench) -> None:
    window.add_action("File", "Export the image…", partial(_export_image, window), "Ctrl+E")
    whole = window.add_action(
        "File", "Export the replay's images…", partial(_export_replay, window), "Ctrl+Shift+E",
        "Reconstruct every frame with the present settings",
    )  # fmt: skip
    window.settings_changed.connect(lambda _: whole.setEnabled(window.runner.replay is not None))
