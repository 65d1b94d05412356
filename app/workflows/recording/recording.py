"""Write one recording to disk on background threads."""

import errno
import logging
import threading
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

from app.workflows.recording import leftovers
from app.workflows.recording.backlog import Backlog
from app.workflows.recording.entries import HeldFrame
from app.workflows.recording.part import Part
from app.workflows.recording.space import check_room, disk_trouble, free_bytes
from recon.core.errors import InputError
from recon.files.outputs import check_output, writing
from recon.files.recording.journal import Kind
from recon.files.recording.names import free_names
from recon.files.recording.settings import RecordingSettings
from recon.files.recording.unfinished import Finished, Unfinished

_SYNC_INTERVAL_S = 0.25
_ROOM_INTERVAL_BYTES = 2**20
_log = logging.getLogger(__name__)


class Recording:
    """A recording in progress. It is thread-safe, and only `wait` waits for the disk.

    The constructor raises `InputError` if the recording cannot begin. One thread writes, and another syncs
    the files to disk, which can take much longer. When the frames change in a way that one MDF file cannot
    hold, the recording continues in the next numbered file.
    """

    def __init__(
        self,
        wish: Path,
        limits: RecordingSettings,
        needed_bytes: float = 0,
        notes: str = "",
        entries: Sequence[HeldFrame] = (),
    ) -> None:
        if wish.suffix.lower() != ".mdf":
            raise InputError(f"{wish} does not end in .mdf. Recordings are MDF files: change the ending.")
        with writing(wish):
            check_output(wish if wish.is_dir() else next(free_names(wish)))
            self.free_bytes = free_bytes(wish.parent)
        check_room(wish, needed_bytes, self.free_bytes, limits)
        self.wish, self._limits = wish, limits
        self.notes = notes
        """May be set until the recording is stopped."""
        self.finished: list[Finished] = []
        self.unfinished: list[Path] = []
        """The files that could not be finished, and wait for a repair."""
        self.failure = ""
        """Why it ended by itself or could not be finished, with the cure."""
        self.remark = ""
        """A sentence to append to `outcome`."""
        self.started_s = perf_counter()
        self._parts: list[Part] = []
        self._logged_notes, self._room_checked_bytes = "", 0
        with writing(wish):
            self._begin_part()
        self._backlog = Backlog(limits, entries)
        self._syncing = threading.Lock()
        self._written, self._done = threading.Event(), threading.Event()
        self._syncer = threading.Thread(target=self._sync, name="recording sync", daemon=True)
        self._syncer.start()
        self._writer = threading.Thread(target=self._work, name="recording", daemon=True)
        self._writer.start()

    @property
    def path(self) -> Path:
        """The path of the file that is being written."""
        return self._parts[-1].files.path

    @property
    def frames(self) -> int:
        """How many foreground frames have been written."""
        return sum(part.foreground_frames for part in self._parts)

    @property
    def bytes(self) -> int:
        return sum(part.bytes for part in self._parts)

    @property
    def behind_s(self) -> float:
        return self._backlog.behind_s

    @property
    def is_taking_frames(self) -> bool:
        return not self._backlog.is_closed

    def add(self, entry: HeldFrame, may_wait: bool = False) -> None:
        if not self._backlog.put(entry, may_wait):
            self._fail("the disk is too slow for the scanner. Record to a faster, local disk.")

    def stop(self) -> None:
        """Take no more frames; write those that wait, and finish."""
        self._backlog.close()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Block until the recording has finished or failed. Return False if the time ran out."""
        if not self._done.wait(timeout_s):
            return False
        self._writer.join()
        return True

    @property
    def outcome(self) -> str:
        """A message for the user about the files and any failure, once the recording has ended."""
        lines = [self.failure, *map(leftovers.describe, self.finished)]
        lines += [
            f'Its frames are kept: run fieldfree repair "{path}" to finish it.' for path in self.unfinished
        ]
        if not self.finished and not self.unfinished:
            lines.append(f"No frame was recorded, so there is no {self.path}.")
        elif len(self._parts) > 1:
            lines.append("The scanner or its gain changed, which needs a new file.")
        return " ".join(filter(None, [*lines, self.remark]))

    def _fail(self, cause: str) -> None:
        self.failure = self.failure or f"The recording stopped: {cause}"
        self._backlog.close()

    def _explain(self, error: Exception) -> str:
        if isinstance(error, OSError):
            return disk_trouble(error)
        _log.info("The recording failed", exc_info=error)
        return f"{str(error).rstrip('.') or type(error).__name__}."

    def _begin_part(self) -> None:
        self._parts.append(Part(Unfinished.claim(self.wish)))
        self._logged_notes = ""
        leftovers.remember(self.path)

    def _work(self) -> None:
        try:
            while (batch := self._backlog.take(_SYNC_INTERVAL_S)) is not None:
                self._log_notes()
                if batch:
                    self._write(batch)
            self._log_notes()
        except Exception as error:
            self._fail(self._explain(error))
        self._backlog.close(drop=True)
        self._written.set()
        self._syncer.join()
        self._finish(self._parts[-1])
        self._done.set()

    def _log_notes(self) -> None:
        if (notes := self.notes) != self._logged_notes:
            self._parts[-1].files.log(Kind.NOTES, notes)
            self._logged_notes = notes

    def _write(self, batch: list[HeldFrame]) -> None:
        if not self._parts[-1].accepts(batch[0]):
            self._begin_part()
            with self._syncing:
                self._finish(self._parts[-2])
            self._log_notes()
        if self.bytes - self._room_checked_bytes >= _ROOM_INTERVAL_BYTES:
            self._room_checked_bytes = self.bytes
            self.free_bytes = free_bytes(self.path.parent)
            if self.free_bytes < self._limits.keep_free_bytes + len(batch) * batch[0].bytes:
                raise OSError(errno.ENOSPC, "")
        self._parts[-1].write(batch)

    def _sync(self) -> None:
        while not self._written.wait(_SYNC_INTERVAL_S):
            try:
                with self._syncing:
                    self._parts[-1].files.sync()
            except OSError as error:
                self._fail(disk_trouble(error))
                return

    def _finish(self, part: Part) -> None:
        path = part.files.path
        try:
            if finished := part.files.finish():
                self.finished.append(finished)
            leftovers.forget(path)
        except Exception as error:
            self.unfinished.append(path)
            self.failure = self.failure or f"{path} could not be finished: {self._explain(error)}"
        finally:
            part.close()
