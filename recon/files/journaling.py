"""What the journals of recordings and calibrations share: their name, their lock and durable writing.

Their records differ. A recording's vary in length, and reading ends at the first damaged one. A calibration's
have one size, so a damaged one is skipped and measured again.
"""

import errno
import os
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

JOURNAL_SUFFIX = ".journal"
# Windows' locks bar readers, so the locked byte lies far beyond the content.
_FAR_BYTE = 2**31 - 2


class NoLocks(Exception):
    """The file system, such as some network drives, has no locks."""


def journal_path(output: Path) -> Path:
    """Return the path of the journal that belongs to an output file."""
    return output.with_name(output.name + JOURNAL_SUFFIX)


def try_lock(file: FileIO) -> bool:
    """Lock a file, or return False if another holds it. The lock ends with the file or its process."""
    try:
        if sys.platform == "win32":
            import msvcrt

            position = file.tell()
            file.seek(_FAR_BYTE)
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                file.seek(position)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES, errno.EDEADLK):
            return False
        raise NoLocks(os.strerror(error.errno or 0)) from error
    return True


def write_all(file: FileIO, data: Any) -> None:
    """Write all bytes without buffering, so that they survive a crash of this process."""
    rest = memoryview(data).cast("B")
    while rest:
        rest = rest[file.write(rest) :]


def sync_folder(folder: Path) -> None:
    """Make a folder's file names survive a power cut. Windows cannot do this, and does not need to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
