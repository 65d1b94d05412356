"""A lock that tells a running recording from a dead one. The system lifts it however its holder ends."""

import errno
import os
import sys
from io import FileIO

# Windows' locks bar readers, so the locked byte lies far beyond the content.
_FAR_BYTE = 2**31 - 2


class NoLocks(Exception):
    """The file system, such as some network drives, has no locks."""


def try_lock(file: FileIO) -> bool:
    """Whether the lock was free. It then holds until the file is closed."""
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
