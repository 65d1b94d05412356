"""Write outputs atomically, and never over an input."""

import contextlib
import errno
import io
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py

from recon.core.errors import InputError


def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raise `InputError` if `path` cannot be written or is one of the inputs. Call it before costly work."""
    path = Path(path)
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist. Make it, or choose another output.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Choose another output.")
        if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise InputError(f"{path} may not be written. Choose another folder or name.")
        for source in map(Path, inputs if path.exists() else ()):
            within = source.is_dir() and path.resolve().is_relative_to(source.resolve())
            if within or (source.exists() and path.samefile(source)):
                raise InputError(f"The output {path} would replace the input {source}. Choose another name.")


def unfinished_name(path: Path) -> Path:
    """Return a unique temporary name in the same folder, so that renaming it to `path` is atomic."""
    return path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:12]}.part")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Convert an `OSError` raised while writing `path` into an `InputError`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        cure = "Make room on the disk" if error.errno == errno.ENOSPC else "Close it in other programs"
        raise InputError(f"Cannot write {path}: {cause}. {cure}, or choose another output.") from error


class _Patient(io.FileIO):
    """A file that stores write errors in `failure` instead of raising them.

    HDF5 cannot close a file that it fails to write to, and then crashes when the program ends.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error.with_traceback(None)
            return size or 0


@contextlib.contextmanager
def create_hdf5(path: Path) -> Iterator[Any]:
    """Create an h5py file. A full disk raises `OSError` on leaving the block, once the file is closed."""
    with _Patient(path, "w+") as target:
        try:
            with h5py.File(target, "w") as file:
                yield file
        finally:
            if target.failure:
                raise target.failure


@contextlib.contextmanager
def atomic_output(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a temporary path, which is renamed to `path` on success and removed on failure."""
    path = Path(path)
    check_output(path, inputs)
    unfinished = unfinished_name(path)
    try:
        with writing(path):
            yield unfinished
            # Otherwise a power cut could leave an empty file in place of the old one.
            with unfinished.open("r+b") as file:
                os.fsync(file.fileno())
            unfinished.replace(path)
    finally:
        with contextlib.suppress(OSError):
            unfinished.unlink()
