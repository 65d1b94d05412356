"""The background frames of a calibration whose positions have had the background subtracted.

MPIFiles.jl ignores `isBackgroundCorrected`, and may subtract the background frames again. So each run of them
is stored less its own mean, which leaves their noise. Private fields keep those means.
"""

from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.files.hdf5 import Fields
from recon.files.stored import BLOCK_VALUES, Blocks, StoredArray
from recon.spectrum.background import BackgroundRuns

_MEANS, _GROUPS = "measurement/_backgroundMeans", "measurement/_backgroundGroups"


def centre_backgrounds(file: Any, count: int, acquisition_order: Array | None, steps: int) -> None:
    """Subtract their mean from the last `count` frames of an open h5py file, by run and step of a sweep."""
    data = file["measurement/data"]
    frames = np.arange(data.shape[3])
    first = len(frames) - count
    runs = BackgroundRuns(frames >= first, frames if acquisition_order is None else acquisition_order).runs
    groups = [run[step::steps] - first for run in runs for step in range(min(steps, len(run)))]
    means = file.create_dataset(_MEANS, (*data.shape[:3], len(groups)), data.dtype)
    numbers = np.empty(count, np.int64)
    for number, group in enumerate(groups):
        numbers[group] = number
    file[_GROUPS] = numbers
    length = max(1, BLOCK_VALUES // count)
    for period, channel in np.ndindex(data.shape[:2]):
        for start in range(0, data.shape[2], length):
            rows = period, channel, slice(start, start + length)
            block = data[*rows, first:]
            means[rows] = found = np.stack([block[:, group].mean(axis=1) for group in groups], axis=1)
            data[*rows, first:] = block - found[:, numbers]


def with_measured_backgrounds(fields: Fields, stored: Blocks) -> Blocks:
    """Return the file's frames, with the background frames as they were measured if it keeps those."""
    dataset, groups = fields.dataset(_MEANS), fields.array(_GROUPS)
    if dataset is None:
        return stored
    means = StoredArray(fields.path, dataset, "jckn")
    fits = groups is not None and groups.ndim == 1 and np.isin(groups, range(means.shape[0])).all()
    if groups is None or not fits or means.shape[1:] != stored.shape[1:] or len(groups) > stored.shape[0]:
        raise fields.wrong(_MEANS, f"has the shape {dataset.shape}, which does not fit the data")
    return _Restored(stored, means, groups.astype(int))


class _Restored:
    """`Blocks` whose last frames each get the mean of their group back."""

    def __init__(self, stored: Blocks, means: Blocks, groups: Array) -> None:
        self._stored, self._means, self._groups = stored, means, groups
        self.shape, self.frames_are_fast = stored.shape, stored.frames_are_fast

    def read(self, frames: slice, periods: slice, channels: slice, last: slice) -> Array:
        block, wanted = self._stored.read(frames, periods, channels, last), range(self.shape[0])[frames]
        first = self.shape[0] - len(self._groups)
        if len(groups := self._groups[max(wanted.start - first, 0) : max(wanted.stop - first, 0)]):
            span = slice(int(groups.min()), int(groups.max()) + 1)
            block[-len(groups) :] += self._means.read(span, periods, channels, last)[groups - span.start]
        return block
