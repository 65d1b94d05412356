"""The benchmark's baseline: an efficient implementation of the pipeline of Vogel et al. 2017.

Double precision, measured FFTW plans, corrections on the pass band alone, a full-length inverse FFT, every
sample gridded along a precomputed path, precomputed fill-in, then a Wiener filter or a dense pseudo-inverse.
Only its cost is used, so its coefficients are random numbers of the right shapes.
"""

import math
from typing import Any

import numpy as np
import pyfftw
import scipy.sparse as sparse
from scipy.spatial import cKDTree

from config import Settings
from recon.core import cache
from recon.core.arrays import Array
from recon.methods.registry import method_of
from recon.spectrum.gains import pass_band
from recon.xspace.geometry import period_path, raw_grid

_PLANNING_S = 4
# Below this, threads slow a transform down.
_LEAST_THREADED = 50_000


class _Transforms:
    def __init__(self, shape: tuple[int, ...], threads: int) -> None:
        self.real = pyfftw.empty_aligned(shape, float)
        self.spectrum = pyfftw.empty_aligned((*shape[:-1], shape[-1] // 2 + 1), complex)
        options: dict[str, Any] = {
            "axes": range(len(shape)),
            "threads": threads if self.real.size > _LEAST_THREADED else 1,
            "planning_timelimit": _PLANNING_S,
        }
        path = cache.cache_folder() / f"baseline-{cache.fingerprint([shape, threads])}.npz"
        if stored := cache.load(path):
            pyfftw.import_wisdom((stored["double"].tobytes(), b"", b""))
        self.forward = pyfftw.FFTW(self.real, self.spectrum, **options).execute
        self.backward = pyfftw.FFTW(self.spectrum, self.real, direction="FFTW_BACKWARD", **options).execute
        cache.store(path, {"double": np.frombuffer(pyfftw.export_wisdom()[0], np.uint8)})


class Baseline:
    """The paper's pipeline for one benchmark cell. Call it with a frame to time it."""

    def __init__(self, settings: Settings, threads: int) -> None:
        scanner, options = settings.scanner, settings.recon
        generator = np.random.default_rng(1)
        method = method_of(scanner, options)
        self._is_image_based = method.is_image_based(scanner, options)
        self._is_fourier = method.needs_matrix and not self._is_image_based
        self._band = pass_band(scanner, options.corrections).span
        bins = self._band.stop - self._band.start
        self._background, self._gains = generator.random((2, 2 * bins)).view(complex)
        self._signal = _Transforms((scanner.samples,), threads)
        if self._is_fourier:
            self._picks = np.sort(generator.permutation(bins)[: options.matrix.peaks])
            self._inverse = generator.random((math.prod(options.matrix.voxels), 2 * len(self._picks)))
            return
        self._trace_path(settings)
        if self._is_image_based:
            self._picks = np.sort(generator.permutation(self._pixels)[: math.prod(options.matrix.pixels)])
            self._inverse = generator.random((math.prod(options.matrix.voxels), len(self._picks)))
        else:
            self._image = _Transforms(options.gridding.pixels, threads)
            self._wiener = generator.random(self._image.spectrum.shape).astype(complex)

    def _trace_path(self, settings: Settings) -> None:
        grid = raw_grid(settings.scanner, settings.recon.gridding)
        positions = period_path(settings.scanner, settings.scanner.samples).position_m[:, :2]
        # Stretched to fill the image, so that no sample is wasted and none piles up at an edge.
        fractions = (positions - positions.min(axis=0)) / np.ptp(positions, axis=0)
        x, y = np.rint(fractions * (np.array(grid.size[:2]) - 1)).astype(np.intp).T
        self._pixels, self._path = grid.voxels, y * grid.size[0] + x
        hits = np.bincount(self._path, minlength=self._pixels)
        places, visited = np.indices(grid.shape[1:]).reshape(2, -1).T, np.flatnonzero(hits)
        nearest = visited[cKDTree(places[visited]).query(places)[1]]
        starts = np.arange(self._pixels + 1, dtype=np.int32)
        self._fill_in = sparse.csr_array(
            (1 / hits[nearest], nearest.astype(np.int32), starts), (self._pixels,) * 2
        )

    def __call__(self, frame: Array) -> Array:
        signal = self._signal
        np.copyto(signal.real, frame[0])
        signal.forward()
        band = signal.spectrum[self._band] - self._background
        if self._is_fourier:
            return np.asarray(self._inverse @ band[self._picks].view(float))
        signal.spectrum.fill(0)
        np.multiply(band, self._gains, out=signal.spectrum[self._band])
        signal.backward()
        raw = self._fill_in @ np.bincount(self._path, signal.real, self._pixels)
        if self._is_image_based:
            return np.asarray(self._inverse @ raw[self._picks])
        image = self._image
        np.copyto(image.real, raw.reshape(image.real.shape))
        image.forward()
        image.spectrum *= self._wiener
        image.backward()
        return np.asarray(image.real)
