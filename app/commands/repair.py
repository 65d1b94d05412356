"""The `fieldfree repair` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from app.terminal import complain, say
from app.workflows.recording import leftovers
from recon.core.errors import InputError
from recon.files import open_scan
from recon.files.journaling import journal_path
from recon.files.recording.names import find_unfinished, frames_path, recording_path


def command(
    path: Annotated[
        Path | None,
        Argument(
            metavar="[OUT.mdf]",
            help="The name that was given to --record, or a folder. If left out, all your recordings.",
        ),
    ] = None,
) -> None:
    """Finish recordings that a crash, a power cut or a full disk left unfinished."""
    found = leftovers.abandoned() if path is None else find_unfinished(path)
    if not found:
        say(_nothing_to_do(path))
    repaired = [_repair(recording) for recording in found]
    if not all(repaired):
        raise Exit(2)


def _repair(path: Path) -> bool:
    try:
        finished = leftovers.repair(path)
    except InputError as error:
        complain(str(error))
        return False
    if finished is None:
        complain(f"{path} ended before its first frame, so there is nothing to keep. Record it again.")
        return False
    say(f"Repaired: {leftovers.describe(finished)}")
    return True


def _nothing_to_do(path: Path | None) -> str:
    if path is None or path.is_dir():
        return "There is no unfinished recording."
    path = recording_path(path)
    if frames_path(path).exists():
        raise InputError(
            f"{journal_path(path)}, which says what the frames in {frames_path(path).name} are, is missing. "
            "Put it back beside that file."
        )
    if not path.exists():
        raise InputError(f"There is neither {path} nor an unfinished recording of it. Check name and folder.")
    with open_scan(path) as scan:
        return f"{path} is finished, with {int((~scan.is_background).sum()):,} frames. It needs no repair."
