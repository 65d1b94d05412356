"""The background frames of a calibration whose positions have had the background subtracted.

MPIFiles.jl ignores `isBackgroundCorrected`, and may subtract the background frames again. So each run of them
is stored less its own mean, which leaves their noise. A private field keeps them as they were measured.
"""

from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.files.hdf5 import Fields
from recon.files.stored import BLOCK_VALUES, Blocks, StoredArray
from recon.spectrum.background import BackgroundRuns

_MEASURED = "measurement/_measuredBackgrounds"


def centre_backgrounds(file: Any, count: int, acquisition_order: Array | None, steps: int) -> None:
    """Subtract their mean from the last `count` frames of an open h5py file, by run and step of a sweep."""
    data = file["measurement/data"]
    frames = np.arange(data.shape[3])
    first = len(frames) - count
    runs = BackgroundRuns(frames >= first, frames if acquisition_order is None else acquisition_order).runs
    groups = [run[step::steps] - first for run in runs for step in range(min(steps, len(run)))]
    measured = file.create_dataset(_MEASURED, (*data.shape[:3], count), data.dtype)
    length = max(1, BLOCK_VALUES // count)
    for period, channel in np.ndindex(data.shape[:2]):
        for start in range(0, data.shape[2], length):
            rows = period, channel, slice(start, start + length)
            measured[rows] = block = data[*rows, first:]
            for group in groups:
                block[:, group] -= block[:, group].mean(axis=1, keepdims=True, dtype=np.complex128)
            data[*rows, first:] = block


def with_measured_backgrounds(fields: Fields, stored: Blocks) -> Blocks:
    """Return the file's frames, with the background frames as they were measured if it keeps those."""
    dataset = fields.dataset(_MEASURED)
    if dataset is None:
        return stored
    measured = StoredArray(fields.path, dataset, "jckn")
    if measured.shape[1:] != stored.shape[1:] or measured.shape[0] > stored.shape[0]:
        raise fields.wrong(_MEASURED, f"has the shape {dataset.shape}, which does not fit the data")
    return _Restored(stored, measured)


class _Restored:
    """`Blocks` whose last frames come from a second array."""

    def __init__(self, stored: Blocks, last_frames: Blocks) -> None:
        self._stored, self._last_frames = stored, last_frames
        self.shape, self.frames_are_fast = stored.shape, stored.frames_are_fast

    def read(self, frames: slice, periods: slice, channels: slice, last: slice) -> Array:
        block, wanted = self._stored.read(frames, periods, channels, last), range(self.shape[0])[frames]
        first = self.shape[0] - self._last_frames.shape[0]
        if wanted.stop > first:
            span = slice(max(wanted.start - first, 0), wanted.stop - first)
            block[max(first - wanted.start, 0) :] = self._last_frames.read(span, periods, channels, last)
        return block
