"""The format of an unfinished recording. Both of its files only ever grow.

OUT.mdf.unfinished has `HEAD_BYTES` of room, then the frames as MDF's (N, J, C, V), little-endian.
OUT.mdf.journal has a line with the format's version, then records: a letter for the kind, the length of the
content and its CRC-32 (little-endian uint32 each), and the content.
"""

import json
import math
import re
import struct
import zlib
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.inputs import reading
from recon.files.recording.timeline import Timeline

VERSION = 2
FIRST_LINE = b"fieldfree journal %d\n" % VERSION
HEAD_BYTES = 2**16
STAMP = np.dtype(
    [
        ("number", "<i8"),
        ("timestamp_s", "<f8"),
        ("delay_s", "<f8"),
        ("fingerprint", "<u4"),
        ("is_background", "u1"),
    ]
)
_RECORD = struct.Struct("<cII")
_FINGERPRINT_STRIDE = 127


class Kind(Enum):
    HEADER = b"H"
    """An HDF5 file of all the MDF fields that are known at the start."""
    LAYOUT = b"L"
    """JSON: the frames' "dtype", and their "shape" (J, C, V)."""
    STAMPS = b"F"
    """A `STAMP` for each of the next frames, which have been written."""
    MONITORED = b"M"
    """Since version 2. A line of JSON, [first frame, dataset's name, dtype, shape], and then the values."""
    CHANGE = b"C"
    """JSON: an entry of `Timeline.changes`."""
    BACKGROUND = b"B"
    """JSON: an entry of `Timeline.backgrounds`."""
    NOTES = b"N"
    """JSON: the notes. The last such record is the valid one."""
    SYNCED = b"S"
    """JSON: how many frames are known to have reached the disk itself."""


def record(kind: Kind, content: object) -> bytes:
    data = content if isinstance(content, bytes) else json.dumps(content).encode()
    return _RECORD.pack(kind.value, len(data), zlib.crc32(data)) + data


def monitored_content(first: int, name: str, values: Array) -> bytes:
    """Encode one dataset's (frames, ...) values from stored frame `first` on."""
    return json.dumps([first, name, values.dtype.str, values.shape]).encode() + b"\n" + values.tobytes()


def fingerprint(frame: Array) -> int:
    """Return a checksum of every 127th byte of a frame, which suffices as a power cut loses whole sectors."""
    return zlib.crc32(frame.reshape(-1).view(np.uint8)[::_FINGERPRINT_STRIDE].tobytes())


@dataclass
class JournalContents:
    """The contents of a recording's journal, up to its first incomplete or damaged record."""

    header: bytes = b""
    dtype: str = "<i2"
    shape: tuple[int, ...] = (1, 1, 1)
    stamps: Array = field(default_factory=lambda: np.empty(0, STAMP))
    timeline: Timeline = field(default_factory=Timeline)
    monitored: list[tuple[int, str, Array]] = field(default_factory=list)
    notes: str = ""
    synced: int = 0
    is_damaged: bool = False
    """Whether reading ended at a corrupt record, rather than at a truncated one."""

    @property
    def frame_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


def parse_journal(data: bytes, path: Path) -> JournalContents:
    journal, stamps = JournalContents(), bytearray()
    position = _after_first_line(data, path)
    with reading(path):
        while position + _RECORD.size <= len(data):
            letter, length, checksum = _RECORD.unpack_from(data, position)
            position += _RECORD.size + length
            content = data[position - length : position]
            if not length or len(content) < length or zlib.crc32(content) != checksum:
                journal.is_damaged = len(content) == length
                break
            if letter == Kind.STAMPS.value:
                stamps += content
            elif not _apply(journal, letter, content):
                journal.is_damaged = True
                break
        journal.stamps = np.frombuffer(stamps, STAMP)
        if journal.dtype not in ("<i2", "<f4") or len(journal.shape) != 3 or min(journal.shape) < 1:
            raise ValueError(f"frames of {journal.dtype} {journal.shape}")
    return journal


def _after_first_line(data: bytes, path: Path) -> int:
    if FIRST_LINE.startswith(data) or data == b"fieldfree journal 1":
        return len(data)
    line = re.match(rb"fieldfree journal (\d{1,6})\n", data)
    if not line:
        raise InputError(f"{path} is not the journal of a recording. Check what wrote it.")
    if int(line[1]) > VERSION:
        raise InputError(
            f"{path} was written by a newer fieldfree (format {int(line[1])}). Update fieldfree."
        )
    return line.end()


def _apply(journal: JournalContents, letter: bytes, content: bytes) -> bool:
    match letter:
        case Kind.HEADER.value:
            journal.header = content
        case Kind.LAYOUT.value:
            layout = json.loads(content)
            journal.dtype, journal.shape = layout["dtype"], tuple(map(int, layout["shape"]))
        case Kind.MONITORED.value:
            line, _, values = content.partition(b"\n")
            first, name, dtype, shape = json.loads(line)
            journal.monitored.append((int(first), str(name), np.frombuffer(values, dtype).reshape(shape)))
        case Kind.CHANGE.value:
            frame, tables = json.loads(content)
            journal.timeline.changes.append((int(frame), tables))
        case Kind.BACKGROUND.value:
            frame, start, stop = map(int, json.loads(content))
            journal.timeline.backgrounds.append((frame, start, stop))
        case Kind.NOTES.value:
            journal.notes = str(json.loads(content))
        case Kind.SYNCED.value:
            journal.synced = int(content)
        case _:
            return False
    return True
