"""Simulate the spectra of many point samples, on several threads and with the fields' mirror symmetries.

All physics comes from `SignalModel.moments`, so this serves any magnetisation curve that the model has.
"""

import copy
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.fft

from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.core.threads import for_each
from recon.matrix.inversion.operators import spans
from recon.scanner.mirrors import Mirror, find_mirrors
from recon.scanner.signal import SignalModel
from recon.spectrum.band import taper
from recon.spectrum.picked_bins import PickedBins

# Below this many voxels, finding the mirrors takes as long as they save.
_LEAST_MIRRORED = 64
_BATCH = 16
_CHUNK_VALUES = 2**17


class PointSpectra:
    """Gives chosen Fourier coefficients of the voltage of a unit sample at the voxels of a grid."""

    def __init__(self, model: SignalModel, grid: Grid) -> None:
        self._model, self._grid = model, grid
        # Transforms have buffers, so each thread borrows one. They are kept while the rows stay the same.
        self._rows: Array = np.empty(0)
        self._spare_transforms: list[Callable[[Array], Array]] = []

    def run(self, channels: Array, bins: Array, voxels: Array, step: int, progress: Progress) -> Array:
        """Return complex64 (rows, voxels), for rows with these channels and bins, scaled as by rfft."""
        model, grid = self._model, self._grid
        # Above the model's own band there is no signal.
        gains = (bins <= model.samples // 2) * np.float32(model.stride)
        bins = np.minimum(bins, model.samples // 2)
        mirrors: list[Mirror] = []
        if model.is_periodic:
            gains = gains * model.response[channels, bins]
            if len(voxels) >= _LEAST_MIRRORED and np.array_equal(voxels, np.arange(grid.voxels)):
                mirrors = find_mirrors(model, grid, step)
        if mirrors:
            voxels = voxels[np.all([voxels <= mirror.voxels for mirror in mirrors], axis=0)]
        spectra = self._simulate(channels, bins, grid.positions()[voxels], step, progress)
        if not mirrors:
            spectra *= gains[:, None]
            return spectra
        whole = np.empty((len(bins), grid.voxels), np.complex64)
        # For each voxel, its column among the simulated ones and their mirror images, laid side by side.
        places = np.empty(grid.voxels, np.intp)
        for block, images in reversed(list(enumerate([voxels, *(one.voxels[voxels] for one in mirrors)]))):
            places[images] = block * len(voxels) + np.arange(len(voxels))
        for rows in spans(len(bins), max(1, _CHUNK_VALUES // grid.voxels)):
            progress("Mirroring the matrix", rows.start / len(bins))
            images = _mirrored(spectra[rows], voxels, mirrors, channels[rows], bins[rows])
            np.multiply(images.take(places, axis=1), gains[rows, None], out=whole[rows])
        return whole

    def _simulate(self, channels: Array, bins: Array, points: Array, step: int, progress: Progress) -> Array:
        """Return the coefficients (rows, points) of the moments or, if not periodic, of the voltage."""
        model, spectra = self._model, np.empty((len(bins), len(points)), np.complex64)
        if not np.array_equal(rows := np.stack([channels, bins]), self._rows):
            self._rows, self._spare_transforms = rows, []
        spare = self._spare_transforms

        def simulate(batch: slice) -> None:
            transform, columns = None, []
            with suppress(IndexError):
                transform = spare.pop()
            for point in points[batch]:
                moments = model.moments(point[None], np.ones(1), step)
                transform = transform or self._transform(moments.shape[-1], channels, bins)
                columns.append(transform(moments))
            spectra[:, batch] = np.transpose(columns)
            spare.extend([transform] if transform else [])

        batches = [*spans(len(points), min(_BATCH, len(points) // 4 + 1))]
        for_each(simulate, batches, lambda done: progress("Simulating the matrix", done))
        return spectra

    def _transform(self, length: int, channels: Array, bins: Array) -> Callable[[Array], Array]:
        """Return a function from moments to the rows' coefficients, with buffers of its own."""
        if self._model.is_periodic:
            return PickedBins(length, channels, bins).run
        model = copy.copy(self._model)
        window, frame = taper(model.scanner, model.samples).astype(np.float32), slice(model.lead, -model.lead)
        return lambda moments: scipy.fft.rfft(model.volts(moments)[:, frame] * window)[channels, bins]


def _mirrored(spectra: Array, voxels: Array, mirrors: list[Mirror], channels: Array, bins: Array) -> Array:
    """Return the spectra (rows, voxels), followed by their images in each mirror."""
    for mirror in mirrors:
        # A voxel on a mirror plane equals its own image but for rounding, which would spoil the symmetry.
        own = np.flatnonzero(mirror.voxels[voxels] == voxels)
        spectra[:, own] = (spectra[:, own] + mirror.reflect(spectra[:, own], channels, bins)) / 2
    return np.hstack([spectra, *(mirror.reflect(spectra, channels, bins) for mirror in mirrors)])
