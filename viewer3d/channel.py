"""Pass the newest volume through shared memory. The writer never waits; readers never see a partial one.

The memory has no name. A child inherits its descriptor, and the system frees it with the last process that
holds it, so no way of dying leaves a segment behind.

It starts with a header, which describes three slots that are written in turn. The writer zeroes a slot's
number, fills the slot, and then sets the number. A reader keeps its copy only if the number stood throughout.
A checksum covers processors that make stores visible out of order.
"""

import mmap
import os
import struct
import sys
import tempfile
import zlib

import numpy as np

from viewer3d.volume import Array, Volume

SLOTS = 3
HEADER_BYTES = 4096
# The header starts with 64-bit counters, each of which is stored in one go.
NEWEST, SUMMONS, FIRST_SLOT = 0, 1, 2
COUNTERS = FIRST_SLOT + SLOTS
CHECKSUM = struct.Struct("<Q")
DESCRIPTION = struct.Struct("<Q3Q3d3d256s")  # Offset of the voxels, shape, extent, centre, caption.
RECORD_BYTES = CHECKSUM.size + DESCRIPTION.size


def _record(slot: int) -> slice:
    start = 8 * COUNTERS + slot * RECORD_BYTES
    return slice(start, start + RECORD_BYTES)


def _checksum(description: bytes, values: Array) -> bytes:
    return CHECKSUM.pack(zlib.crc32(description) << 32 | int(values.view(np.uint32).sum(dtype=np.uint32)))


class VolumeWriter:
    """Creates the shared memory and publishes volumes in it. Use it from one thread at a time."""

    def __init__(self) -> None:
        if sys.platform == "linux" and hasattr(os, "memfd_create"):
            self._file = os.fdopen(os.memfd_create("fieldfree-volumes"), "r+b", buffering=0)
        else:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._memory = self._map(HEADER_BYTES)
        self._counters = np.frombuffer(self._map(HEADER_BYTES), np.uint64, COUNTERS)
        self._start, self._slot_bytes = HEADER_BYTES, 0

    def fileno(self) -> int:
        """Return the file descriptor for a reader to inherit."""
        return self._file.fileno()

    def _map(self, size: int) -> mmap.mmap:
        if sys.platform != "win32":  # There, mapping extends the file.
            self._file.truncate(size)
        return mmap.mmap(self.fileno(), size)

    def write(self, volume: Volume) -> None:
        """Copy a volume into the next slot, and publish it as the newest."""
        values = volume.values
        if 4 * values.size > self._slot_bytes:
            # Larger slots go behind the old ones, which a reader may be copying. Doubling bounds the waste.
            start, slot_bytes = len(self._memory), max(4 * values.size, 2 * self._slot_bytes)
            self._memory = self._map(start + SLOTS * slot_bytes)
            self._start, self._slot_bytes = start, slot_bytes
        number = int(self._counters[NEWEST]) + 1
        slot = number % SLOTS
        offset = self._start + slot * self._slot_bytes
        description = DESCRIPTION.pack(
            offset, *values.shape, *volume.extent_m, *volume.center_m, volume.caption.encode(errors="replace")
        )
        target = np.frombuffer(self._memory, np.float32, values.size, offset).reshape(values.shape)
        self._counters[FIRST_SLOT + slot] = 0
        target[...] = values
        self._memory[_record(slot)] = _checksum(description, target) + description
        self._counters[FIRST_SLOT + slot] = number
        self._counters[NEWEST] = number

    def summon(self) -> None:
        """Ask the reader to bring its window to the front."""
        self._counters[SUMMONS] += 1

    def close(self) -> None:
        """Release the shared memory."""
        del self._counters, self._memory
        self._file.close()


class VolumeReader:
    """Reads the newest volume from the shared memory behind a file descriptor."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._memory = mmap.mmap(descriptor, HEADER_BYTES, access=mmap.ACCESS_READ)
        self._counters = np.frombuffer(self._memory, np.uint64, COUNTERS)
        self.number = 0
        """How many volumes had been written up to the one last read."""

    @property
    def summons(self) -> int:
        """How many times the writer has asked for the window to be raised."""
        return int(self._counters[SUMMONS])

    def read(self) -> Volume | None:
        """Return a copy of the newest volume, or None if there is no new one or it was overwritten."""
        number = int(self._counters[NEWEST])
        if number == self.number:
            return None
        slot = number % SLOTS
        record = self._memory[_record(slot)]
        checksum, description = record[: CHECKSUM.size], record[CHECKSUM.size :]
        offset, depth, height, width, *lengths, caption = DESCRIPTION.unpack(description)
        count = depth * height * width
        if offset + 4 * count > len(self._memory):
            self._memory = mmap.mmap(self._descriptor, 0, access=mmap.ACCESS_READ)
        if self._counters[FIRST_SLOT + slot] != number or offset + 4 * count > len(self._memory):
            return None
        values = np.frombuffer(self._memory, np.float32, count, offset).copy()
        if self._counters[FIRST_SLOT + slot] != number or _checksum(description, values) != checksum:
            return None
        self.number = number
        text = caption.rstrip(b"\0").decode(errors="ignore")
        return Volume(values.reshape(depth, height, width), tuple(lengths[:3]), tuple(lengths[3:]), text)
