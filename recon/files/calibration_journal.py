"""The crash-safe journal of a running calibration.

It holds one line of JSON, then records that are synced to disk before the robot moves on.

Each record has a checksum. One that a crash tore, or the disk spoilt, counts as not measured.
"""

import json
import os
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from io import FileIO
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.files.journaling import NoLocks, sync_folder, try_lock
from recon.files.monitoring import Monitored
from recon.files.outputs import writing

FORMAT_VERSION = 2
"""Version 2 lets each record end with the values that the header lists under "monitored"."""
BACKGROUND = -1
_MAGIC = b"fieldfree calibration journal\n"
_FACTS = struct.Struct("<qqdqqq")
_CHECKSUM = struct.Struct("<I")


@dataclass(frozen=True)
class Entry:
    """The metadata of one record: a position or a background, averaged over `frames` frames."""

    voxel: int
    """The flat voxel index, or `BACKGROUND`."""
    visit: int
    """A number shared by the backgrounds taken in one visit to the park position."""
    time_s: float
    frames: int
    clipped: int
    lost: int
    monitored: Monitored = field(default_factory=dict, compare=False)
    """The means over those frames."""


class Journal:
    """An open journal, locked to one process. Closing removes it if it has no record."""

    def __init__(self, path: Path, progress: Progress = silent) -> None:
        self.path = path
        self.header: dict[str, Any] = {}
        self.entries: list[Entry] = []
        self.damaged = 0
        self._places: list[int] = []
        self._end = 0
        with writing(path):
            self._file = os.fdopen(
                os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+b"
            )
        try:
            with suppress(NoLocks):
                if not try_lock(cast(FileIO, self._file.raw)):
                    raise InputError(
                        f"Another calibration is writing {path}. Stop it, or choose another output."
                    )
            self._load(progress)
        except BaseException:
            self._file.close()
            raise

    @property
    def measured(self) -> set[int]:
        """The voxels that have a record."""
        return {entry.voxel for entry in self.entries} - {BACKGROUND}

    def begin(self, header: dict[str, Any], shape: tuple[int, ...]) -> None:
        """Write the header of an empty journal whose records hold spectra of this shape."""
        assert not self.entries
        text = json.dumps({"version": FORMAT_VERSION, "shape": shape, **header})
        self.header, self._end = json.loads(text), 0
        self._file.truncate(0)
        self._append(_MAGIC + text.encode() + b"\n")
        sync_folder(self.path.parent)

    def add(self, entry: Entry, spectra: Array) -> None:
        """Append a record and sync it to disk."""
        assert list(spectra.shape) == self.header["shape"]
        if entry.monitored and not self.entries and not self.damaged:  # The first record sets the layout.
            layout = [(name, values.dtype.str, values.shape) for name, values in entry.monitored.items()]
            self.begin(self.header | {"version": FORMAT_VERSION, "monitored": layout}, spectra.shape)
        facts = _FACTS.pack(entry.voxel, entry.visit, entry.time_s, entry.frames, entry.clipped, entry.lost)
        record, place = facts + spectra.astype("<c8").tobytes() + self._packed(entry.monitored), self._end
        self._append(record + _CHECKSUM.pack(zlib.crc32(record)))
        self._places.append(place)
        self.entries.append(self._entry(record))

    def spectra(self, index: int) -> Array:
        """Read the spectra of record `index`."""
        self._file.seek(self._places[index] + _FACTS.size)
        return np.frombuffer(self._file.read(self._data_bytes), "<c8").reshape(self.header["shape"])

    def close(self, remove: bool = False) -> None:
        """Close the file, and delete it if `remove` is set or it has no record."""
        if self._file.closed:
            return
        with suppress(OSError):
            self._file.close()
        if remove or not (self.entries or self.damaged):
            with suppress(OSError):
                self.path.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def _data_bytes(self) -> int:
        return 8 * int(np.prod(self.header["shape"]))

    @property
    def _monitored_type(self) -> np.dtype[np.void]:
        layout = self.header.get("monitored", ())
        return np.dtype([(name, dtype, tuple(shape)) for name, dtype, shape in layout])

    def _packed(self, monitored: Monitored) -> bytes:
        """Values that do not fit the header, because the sensors changed before a resume, become NaN."""
        row = np.zeros((), self._monitored_type)
        for name in row.dtype.names or ():
            fits = name in monitored and monitored[name].shape == row[name].shape
            row[name] = monitored[name] if fits else np.nan
        return row.tobytes()

    def _entry(self, record: bytes) -> Entry:
        start, dtype, monitored = _FACTS.size + self._data_bytes, self._monitored_type, {}
        if dtype.names:
            row = np.frombuffer(record[start : start + dtype.itemsize], dtype)
            monitored = {name: row[name][0] for name in dtype.names}
        return replace(Entry(*_FACTS.unpack_from(record)), monitored=monitored)

    def _append(self, data: bytes) -> None:
        with writing(self.path):
            self._file.seek(self._end)
            self._file.write(data)
            self._file.flush()
            os.fsync(self._file.fileno())
        self._end += len(data)

    def _load(self, progress: Progress) -> None:
        magic, length = self._file.read(len(_MAGIC)), os.fstat(self._file.fileno()).st_size
        if not _MAGIC.startswith(magic):
            raise InputError(
                f"{self.path} is not a calibration's journal. Move it, or choose another output."
            )
        line = self._file.readline()
        if not line.endswith(b"\n"):
            return
        try:
            self.header = json.loads(line)
            if self.header["version"] not in (1, FORMAT_VERSION):
                raise ValueError(f"it has version {self.header['version']}")
            size = _FACTS.size + self._data_bytes + self._monitored_type.itemsize + _CHECKSUM.size
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"Cannot read {self.path} ({error}). Resume with the fieldfree that began it, or move it."
            ) from error
        self._end = self._file.tell()
        while self._end + size <= length:
            progress("Reading what was measured", self._end / length)
            record = self._file.read(size)
            if record.endswith(_CHECKSUM.pack(zlib.crc32(record[: -_CHECKSUM.size]))):
                self.entries.append(self._entry(record))
                self._places.append(self._end)
            else:
                self.damaged += 1
            self._end += size
