"""Append to the two files of an unfinished recording, and turn them into an MDF file."""

import contextlib
import io
import os
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from io import FileIO
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.files.journaling import NoLocks, journal_path, sync_folder, try_lock, write_all
from recon.files.monitoring import monitored
from recon.files.recording.journal import (
    FIRST_LINE,
    HEAD_BYTES,
    STAMP,
    JournalContents,
    Kind,
    fingerprint,
    monitored_content,
    parse_journal,
    record,
)
from recon.files.recording.names import frames_path, free_names
from recon.files.recording.shell import build_shell

_BANNER = b"Frames of an unfinished recording. Keep the .journal file with it, and run 'fieldfree repair'.\n"
# Where there are no locks, a journal that changed more recently than this belongs to a running recording.
_LIVELY_S = 10.0


class StillRunning(InputError):
    """The recording is still being written by another process or thread."""


@dataclass(frozen=True)
class Finished:
    """A finished recording's path and frame counts."""

    path: Path
    frames: int
    """The number of foreground frames."""
    background_frames: int
    remark: str = ""


class Unfinished:
    """An unfinished recording, locked until it is closed. One thread writes; another may call `sync`."""

    def __init__(self, path: Path, journal: FileIO) -> None:
        self.path = path
        self.count = 0
        """How many frames have been appended."""
        self._journal = journal
        self._frames: FileIO | None = None
        self._journal_lock = threading.Lock()
        self._synced = 0

    @classmethod
    def claim(cls, wish: Path) -> Self:
        """Begin a recording under the first free name of OUT.mdf, OUT-2.mdf and so on."""
        names = free_names(wish)
        while True:
            path = next(names)
            try:
                unfinished = cls(path, FileIO(journal_path(path), "x+"))
            except FileExistsError:
                continue
            # A repair may have come upon the empty journal first, or a recording of this name just ended.
            with contextlib.suppress(NoLocks):
                if not try_lock(unfinished._journal) or not journal_path(path).exists():
                    unfinished.close()
                    continue
            try:
                write_all(unfinished._journal, FIRST_LINE)
                unfinished._frames = FileIO(frames_path(path), "x+")
                write_all(unfinished._frames, _BANNER.ljust(HEAD_BYTES, b"\0"))
            except OSError:
                unfinished.discard()
                raise
            return unfinished

    @classmethod
    def adopt(cls, path: Path) -> Self:
        """Open the files of an interrupted recording. Raise `StillRunning` if it is in progress."""
        unfinished = cls(path, FileIO(journal_path(path), "r+"))
        try:
            try:
                is_dead = try_lock(unfinished._journal)
            except NoLocks:
                is_dead = time.time() - journal_path(path).stat().st_mtime > _LIVELY_S
            if not is_dead:
                raise StillRunning(f"{path} is still being recorded, and was left alone. Stop the run first.")
            with contextlib.suppress(FileNotFoundError):
                unfinished._frames = FileIO(frames_path(path), "r+")
        except BaseException:
            unfinished.close()
            raise
        return unfinished

    def begin(self, describe: Callable[[Any], None], dtype: str, shape: Sequence[int]) -> None:
        """Log the header, which `describe` writes to an h5py file, and the frames' type and (J, C, V)."""
        header = io.BytesIO()
        with h5py.File(header, "w") as file:
            describe(file)
        self.log(Kind.HEADER, header.getvalue())
        self.log(Kind.LAYOUT, {"dtype": dtype, "shape": list(shape)})

    def log(self, kind: Kind, content: object) -> None:
        with self._journal_lock:
            write_all(self._journal, record(kind, content))

    def append(self, frames: Sequence[Frame], stored: Array) -> None:
        """Append frames. `stored` holds their samples in file order: C-contiguous (frames, J, C, V)."""
        assert self._frames
        write_all(self._frames, stored)
        stamps = [
            (frame.number, frame.timestamp_s, frame.delay_s, fingerprint(samples), frame.is_background)
            for frame, samples in zip(frames, stored, strict=True)
        ]
        self._log_monitored(frames)
        self.log(Kind.STAMPS, np.array(stamps, STAMP).tobytes())
        self.count += len(frames)

    def _log_monitored(self, frames: Sequence[Frame]) -> None:
        first = self.count
        for _, group in groupby(map(monitored, frames), lambda one: {name: one[name].shape for name in one}):
            alike = list(group)
            for name in alike[0]:
                values = np.stack([one[name] for one in alike])
                self.log(Kind.MONITORED, monitored_content(first, name, values))
            first += len(alike)

    def sync(self) -> None:
        """Force the appended frames to disk, so that they survive a power cut."""
        assert self._frames
        if (count := self.count) == self._synced:
            return
        os.fsync(self._frames.fileno())
        self.log(Kind.SYNCED, count)
        os.fsync(self._journal.fileno())
        if not self._synced:
            sync_folder(self.path.parent)
        self._synced = count
        if hasattr(os, "posix_fadvise"):
            # Otherwise an hour of frames would push everything else out of the system's cache.
            os.posix_fadvise(self._frames.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def finish(self, keeps_unlisted: bool = False) -> Finished | None:
        """Make the MDF file, or return None if there is no frame. If interrupted, it can be repeated.

        Frames that the journal does not list are dropped or, with `keeps_unlisted`, kept in a private field.
        """
        self._journal.seek(0)
        journal = parse_journal(self._journal.readall(), journal_path(self.path))
        if self._frames is None:
            return self._tidy_up(journal)
        size = os.fstat(self._frames.fileno()).st_size
        count = self._count_whole(journal, size)
        unlisted = size - HEAD_BYTES - count * journal.frame_bytes
        if not keeps_unlisted or unlisted < journal.frame_bytes:
            unlisted = 0
        if not count:
            if unlisted:
                raise InputError(
                    f"{journal_path(self.path)} lists none of the frames in {frames_path(self.path).name}. "
                    "Both were left. Copy them again or, if the run had only just begun, delete them."
                )
            self.discard()
            return None
        shell = build_shell(journal, count, unlisted)
        self._frames.truncate(HEAD_BYTES + count * journal.frame_bytes + unlisted)
        for position, content in shell.pieces:
            self._frames.seek(position)
            write_all(self._frames, content)
        self._frames.truncate(shell.size)
        os.fsync(self._frames.fileno())
        self._frames.close()
        # Another program may have taken the name meanwhile.
        path = next(free_names(self.path)) if os.path.lexists(self.path) else self.path
        frames_path(self.path).rename(path)
        self._frames = None
        sync_folder(path.parent)
        self.discard()
        remark = ""
        if unlisted and (journal.is_damaged or count < journal.synced):
            remark = f"The files were damaged. {unlisted:,} further bytes are kept in /_fieldfree/unlisted."
        return _finished(path, journal.stamps[:count], remark)

    def discard(self) -> None:
        """Delete the recording's files, the journal last."""
        if self._frames:
            self._frames.close()
            frames_path(self.path).unlink(missing_ok=True)
        self.close()
        journal_path(self.path).unlink(missing_ok=True)

    def close(self) -> None:
        """Close the files without deleting them."""
        for file in (self._frames, self._journal):
            if file:
                with contextlib.suppress(OSError):
                    file.close()

    def _count_whole(self, journal: JournalContents, size: int) -> int:
        """Count the intact frames. After a power cut, the journal may list some that are missing or torn."""
        listed = min(len(journal.stamps), max(0, size - HEAD_BYTES) // journal.frame_bytes)
        count = max(0, min(journal.synced, listed))
        while count < listed and self._is_whole(journal, count):
            count += 1
        return count

    def _is_whole(self, journal: JournalContents, index: int) -> bool:
        assert self._frames
        self._frames.seek(HEAD_BYTES + index * journal.frame_bytes)
        samples = np.frombuffer(self._frames.read(journal.frame_bytes), np.uint8)
        return bool(fingerprint(samples) == journal.stamps["fingerprint"][index])

    def _tidy_up(self, journal: JournalContents) -> Finished | None:
        """Remove a journal that has no frames file, as after a crash at the very start or end."""
        if len(journal.stamps) and not _has_header(self.path, journal.header):
            raise InputError(
                f"{frames_path(self.path)}, which holds the frames, is missing. Put it back beside "
                f"{journal_path(self.path).name}, or delete that file."
            )
        self.discard()
        if not len(journal.stamps):
            return None
        with h5py.File(self.path, "r") as file:
            return _finished(self.path, journal.stamps[: len(file["measurement/data"])])


def _finished(path: Path, stamps: Array, remark: str = "") -> Finished:
    backgrounds = int(np.count_nonzero(stamps["is_background"]))
    return Finished(path, len(stamps) - backgrounds, backgrounds, remark)


def _has_header(path: Path, header: bytes) -> bool:
    try:
        with h5py.File(path, "r") as file, h5py.File(io.BytesIO(header), "r") as known:
            return bool(file["uuid"][()] == known["uuid"][()])
    except (OSError, KeyError):
        return False
