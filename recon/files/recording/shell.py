"""Build the HDF5 structure that turns a file of raw frames into an MDF file, in place.

HDF5 builds the structure in memory, and is told not to fill the frames' dataset. So finishing neither
copies nor touches a frame, and a full disk never causes a failure inside the HDF5 library.
"""

import io
import os
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from recon.files.mdf.writing import put, write_frame_stamps
from recon.files.monitoring import monitoring_fields
from recon.files.recording.journal import HEAD_BYTES, JournalContents

_DATA, _SPACER, _UNLISTED = "measurement/data", "_spacer", "_fieldfree/unlisted"


class Shell:
    """An in-memory sparse file for h5py, which stores only the byte ranges that are written."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        """(position, content). Later pieces overwrite earlier ones."""
        self.size = self._position = 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        content = bytes(data)
        self.pieces.append((self._position, content))
        self._position += len(content)
        self.size = max(self.size, self._position)
        return len(content)

    def read(self, size: int) -> bytes:
        data, start = bytearray(size), self._position
        for position, content in self.pieces:
            first, end = max(position, start), min(position + len(content), start + size)
            if first < end:
                data[first - start : end - start] = content[first - position : end - position]
        self._position += size
        return bytes(data)

    def truncate(self, size: int) -> int:
        self.size = size
        return size

    def flush(self) -> None:
        """Do nothing, since the content is in memory."""


def build_shell(journal: JournalContents, count: int, unlisted_bytes: int = 0) -> Shell:
    """Build the structure around the first `count` frames.

    The `unlisted_bytes` that follow those frames are kept as a private dataset.
    """
    datasets = {_DATA: ((count, *journal.shape), journal.dtype)}
    end = HEAD_BYTES + count * journal.frame_bytes
    wanted = [HEAD_BYTES]
    if unlisted_bytes:
        datasets[_UNLISTED] = (unlisted_bytes,), "u1"
        wanted.append(end)
    with h5py.File(Shell(), "w") as trial:
        spacer_bytes = 1 + HEAD_BYTES - _place(trial, datasets, 1)[0]
    shell, stamps = Shell(), journal.stamps[:count]
    with h5py.File(shell, "w") as file, h5py.File(io.BytesIO(journal.header), "r") as header:
        if _place(file, datasets, spacer_bytes) != wanted:
            raise RuntimeError(f"HDF5 {h5py.version.hdf5_version} lays out files in an unforeseen way")
        del file[_SPACER]
        names: list[str] = []
        header.visit(names.append)
        for name in names:
            if isinstance(dataset := header[name], h5py.Dataset):
                file.create_dataset(name, data=dataset[()], dtype=dataset.dtype)
        known_at_last = {
            "acquisition/numFrames": np.int64(count),
            "experiment/description": journal.notes,
            "measurement/isBackgroundFrame": stamps["is_background"] != 0,
        }
        put(
            file, known_at_last | journal.timeline.fields(count) | monitoring_fields(count, journal.monitored)
        )
        write_frame_stamps(file, stamps["number"], stamps["timestamp_s"], stamps["delay_s"])
    shell.pieces = [piece for piece in shell.pieces if not HEAD_BYTES <= piece[0] < end + unlisted_bytes]
    return shell


def _place(file: Any, datasets: Mapping[str, tuple[tuple[int, ...], str]], spacer_bytes: int) -> list[int]:
    """Create the datasets and return their file offsets. HDF5 allocates each at its first write."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    made = [
        file.create_dataset(name, shape, dtype, dcpl=properties)
        for name, (shape, dtype) in {_SPACER: ((spacer_bytes,), "u1"), **datasets}.items()
    ]
    for dataset in made:
        dataset[(0,) * dataset.ndim] = 0
    return [int(dataset.id.get_offset()) for dataset in made[1:]]
