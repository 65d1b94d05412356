"""Check free disk space, and explain disk errors."""

import errno
import os
import shutil
from pathlib import Path

from recon.core.errors import InputError
from recon.files.recording.settings import RecordingSettings


def size_text(size_bytes: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size_bytes >= scale:
            return f"{size_bytes / scale:.{int(size_bytes < 100 * scale)}f} {unit}"
    return f"{size_bytes / 1e3:.0f} kB"


def free_bytes(folder: Path) -> int:
    """Return the free space on a folder's disk. The folder need not exist yet."""
    folder = folder.absolute()
    return shutil.disk_usage(
        next((place for place in (folder, *folder.parents) if place.exists()), folder)
    ).free


def check_room(path: Path, needed_bytes: float, free: int, limits: RecordingSettings) -> None:
    if free < needed_bytes + limits.keep_free_bytes:
        raise InputError(
            f"There is no room for {path}: it needs {size_text(needed_bytes)}, and of the {size_text(free)} "
            f"that are free, recording.keep_free_bytes holds back {size_text(limits.keep_free_bytes)}. "
            "Make room, or record to another disk."
        )


def disk_trouble(error: OSError) -> str:
    """Describe a disk error and its cure, as the end of a sentence."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "the disk is full. Make room, or record to another disk."
    if error.errno == errno.EFBIG:
        return "the file has the greatest size that this disk allows. Record to another disk (not FAT32)."
    cause = os.strerror(error.errno) if error.errno else str(error)
    return f"the disk failed ({cause}). Check it, or record to another disk."
