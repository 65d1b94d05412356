"""The names of a recording's files. While OUT.mdf is recorded, two others stand in its place."""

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
    """OUT.mdf, from the name of any of the three."""
    return path.with_suffix("") if path.suffix in (_FRAMES, JOURNAL_SUFFIX) else path


def _split(path: Path) -> tuple[str, str]:
    ending = path.name[-7:] if path.name.lower().endswith(".nii.gz") else path.suffix
    return path.name.removesuffix(ending), ending


def numbered(path: Path, number: int) -> Path:
    """OUT.mdf for 1, then OUT-2.mdf and so on."""
    stem, ending = _split(path)
    return path if number == 1 else path.with_name(f"{stem}-{number}{ending}")


def free_names(path: Path) -> Iterator[Path]:
    """The numbered names that neither a file nor an unfinished recording has."""
    for number in itertools.count(1):
        name = numbered(path, number)
        if not any(map(os.path.lexists, (name, frames_path(name), journal_path(name)))):
            yield name


def find_unfinished(path: Path) -> list[Path]:
    """Those in a folder, or of one name and its numbers, that have a journal. Some may be running."""
    if path.is_dir():
        folder, pattern = path, ".+"
    else:
        folder, (stem, ending) = path.parent, _split(recording_path(path))
        pattern = rf"{re.escape(stem)}(-\d+)?{re.escape(ending)}"
    journals = (file for file in folder.glob(f"*{JOURNAL_SUFFIX}") if file.is_file())
    return sorted(recording_path(file) for file in journals if re.fullmatch(pattern, file.stem))
