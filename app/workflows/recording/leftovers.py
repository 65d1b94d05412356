"""Find and repair unfinished recordings.

Each running recording leaves a pointer file in the user's folder, so that it can be found after a crash.
"""

import hashlib
import os
from contextlib import closing, suppress
from pathlib import Path

from app.workflows.folders import home_folder
from recon.core.errors import InputError
from recon.files.journaling import journal_path
from recon.files.outputs import writing
from recon.files.recording.names import find_unfinished
from recon.files.recording.unfinished import Finished, Unfinished


def _pointers() -> Path:
    return home_folder() / "unfinished"


def _pointer(path: Path) -> Path:
    return _pointers() / hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]


def remember(path: Path) -> None:
    # A home folder that cannot be written is no reason not to record.
    with suppress(OSError):
        _pointers().mkdir(exist_ok=True)
        _pointer(path).write_bytes(os.fsencode(path.resolve()))


def forget(path: Path) -> None:
    with suppress(OSError):
        _pointer(path).unlink()


def abandoned(*folders: Path) -> list[Path]:
    """List the unfinished recordings that no process is writing: the user's, and those in these folders."""
    paths: set[Path] = set()
    with suppress(OSError):
        for pointer in _pointers().glob("*"):
            path = Path(os.fsdecode(pointer.read_bytes()))
            if path.name and journal_path(path).exists():
                paths.add(path)
            # A missing folder may be a disk that is not plugged in.
            elif path.name and path.parent.is_dir():
                pointer.unlink()
    for folder in folders:
        with suppress(OSError):
            paths.update(find_unfinished(folder.resolve()) if folder.is_dir() else ())
    return sorted(filter(_is_dead, paths))


def _is_dead(path: Path) -> bool:
    try:
        Unfinished.adopt(path).close()
    except (OSError, InputError):
        return False
    return True


def repair(path: Path) -> Finished | None:
    """Finish an interrupted recording. If it has no frame, remove its files and return None."""
    with writing(path), closing(Unfinished.adopt(path)) as files:
        finished = files.finish(keeps_unlisted=True)
    forget(path)
    return finished


def describe(finished: Finished) -> str:
    text = f"{finished.path} has {finished.frames:,} frame{'s' * (finished.frames != 1)}"
    if finished.background_frames:
        text += f" and {finished.background_frames:,} of the background"
    return f"{text}. {finished.remark}".strip()
