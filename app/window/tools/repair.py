"""The offer to finish recordings that a crash or a full disk left unfinished."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from app.window.widgets.fields import ask_for_files
from app.window.workbench import Workbench
from app.workflows.recording import leftovers
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.files.recording.names import recording_path

_TOPIC = "repair"


def offer_repair(window: Workbench, paths: Sequence[Path], cause: str = "") -> None:
    """Offer to repair unfinished recordings. It uses the banner, so imaging does not wait for an answer."""
    if paths:
        text = f"{', '.join(map(str, paths))} {'was' if len(paths) == 1 else 'were'} not finished."
        show = window.banner.fault if cause else window.banner.warn
        show(
            f"{cause} {text} The frames are kept.".strip(),
            _TOPIC,
            ("Repair", partial(_repair, window, paths)),
        )


def _repair(window: Workbench, paths: Sequence[Path]) -> None:
    lines: list[str] = []
    failed: dict[Path, str] = {}

    def work(progress: Progress) -> None:
        for number, path in enumerate(map(recording_path, paths)):
            progress(f"Repairing {path.name}", number / len(paths))
            try:
                finished = leftovers.repair(path)
            except InputError as error:
                failed[path] = str(error)
            else:
                lines.append(leftovers.describe(finished) if finished else f"{path} had no frame yet.")

    def tell(_: None) -> None:
        if failed:
            offer_repair(window, list(failed), " ".join([*lines, *failed.values()]))
        else:
            window.banner.inform(" ".join(["Repaired.", *lines]), _TOPIC)

    window.run_task("Repairing", work, tell)


def install(window: Workbench) -> None:
    def ask() -> None:
        kinds = "Unfinished recordings (*.unfinished)"
        ask_for_files(window, "Repair a recording", partial(_repair, window), kinds, many=True)

    window.add_action("File", "Repair a recording…", ask)
