"""The names of a recording's files. Until OUT.mdf is finished, it is a frames file and a journal."""

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

from recon.files.journaling import JOURNAL_SUFFIX, journal_path

_FRAMES = ".unfinished"


def frames_path(path: Path) -> Path:
    return path.with_name(path.name + _FRAMES)


def recording_path(path: Path) -> Path:
    """Return OUT.mdf, given that name or the name of its frames file or journal."""
    return path.with_suffix("") if path.suffix in (_FRAMES, JOURNAL_SUFFIX) else path


def _split(path: Path) -> tuple[str, str]:
    ending = path.name[-7:] if path.name.lower().endswith(".nii.gz") else path.suffix
    return path.name.removesuffix(ending), ending


def numbered(path: Path, number: int) -> Path:
    """Return OUT.mdf for number 1, OUT-2.mdf for number 2, and so on."""
    stem, ending = _split(path)
    return path if number == 1 else path.with_name(f"{stem}-{number}{ending}")


def free_names(path: Path) -> Iterator[Path]:
    """Yield the numbered names that are not taken by a file or an unfinished recording."""
    for number in itertools.count(1):
        name = numbered(path, number)
        if not any(map(os.path.lexists, (name, frames_path(name), journal_path(name)))):
            yield name


def find_unfinished(path: Path) -> list[Path]:
    """List the recordings that have a journal, running ones included.

    `path` is a folder, or one recording's name, which also stands for its numbered names.
    """
    if path.is_dir():
        folder, pattern = path, ".+"
    else:
        folder, (stem, ending) = path.parent, _split(recording_path(path))
        pattern = rf"{re.escape(stem)}(-\d+)?{re.escape(ending)}"
    journals = (file for file in folder.glob(f"*{JOURNAL_SUFFIX}") if file.is_file())
    return sorted(recording_path(file) for file in journals if re.fullmatch(pattern, file.stem))
