"""Multiply by the Gram matrix of a Fourier encoding as a convolution, by FFT, without storing it."""

import math

import numpy as np
import scipy.fft

from recon.core.arrays import Array
from recon.core.progress import Progress
from recon.methods.mri.encoding import Waves, correlation, phasors


def count_segments(waves: Waves) -> int:
    """Return how many points in time interpolate the off-resonance to about one part in a million."""
    half_angle = math.pi * float(np.ptp(waves.voxels[:, 3]) * np.ptp(waves.samples[:, 3]))
    return math.ceil(half_angle + 5 * half_angle ** (1 / 3) + 3) if half_angle else 1


class GramKernel:
    """A^H A for voxels on a regular grid, whose entries depend only on the distance between two voxels.

    Off-resonance spoils that. But exp(2 pi i (f - f') t), interpolated between a few times, makes the matrix
    a sum of such convolutions, each between two phase maps (Fessler et al., IEEE Trans Signal Process
    53:3393, 2005).
    """

    def __init__(self, waves: Waves, progress: Progress) -> None:
        assert waves.plane is not None
        coordinates, self._mask = waves.plane
        self._shape = tuple(len(axis) for axis in coordinates[::-1])
        self._padded = tuple(scipy.fft.next_fast_len(2 * count - 1) for count in self._shape)
        self._axes = [axis for axis in (1, 2, 3) if self._shape[axis - 1] > 1]
        nodes_s, shares = _interpolation(waves.samples[:, 3], count_segments(waves))
        self._phases = phasors(nodes_s[:, None], waves.voxels[:, 3:], waves.dtype)
        self._spectra = []
        for done, share in enumerate(shares):
            progress("Preparing the encoding", done / len(shares))
            kernel = correlation(waves.samples[:, :3], coordinates, share)
            padded = np.pad(
                kernel, [(0, wide - own) for wide, own in zip(self._padded, kernel.shape, strict=True)]
            )
            centred = np.roll(padded, [1 - count for count in self._shape], (0, 1, 2))
            self._spectra.append(scipy.fft.fftn(centred).real.astype(self._phases.real.dtype))

    def __call__(self, images: Array) -> Array:
        """Multiply (vectors, unknowns) by the Gram matrix."""
        product = np.zeros_like(images)
        # One vector at a time stays in the processor's cache, unless the plane is small.
        block = max(1, 2**17 // math.prod(self._padded))
        for start in range(0, len(images), block):
            some = slice(start, start + block)
            for phases, spectrum in zip(self._phases, self._spectra, strict=True):
                product[some] += self._convolve(images[some] * phases, spectrum) * phases.conj()
        return product

    def _convolve(self, images: Array, spectrum: Array) -> Array:
        # Species share their voxels, and differ only in their phases.
        species = images.reshape(len(images), -1, np.count_nonzero(self._mask))
        whole = np.zeros((len(images), len(self._mask)), images.dtype)
        whole[:, self._mask] = species.sum(axis=1)
        values = whole.reshape(-1, *self._shape)
        # Axis by axis, so that the rows which are only padding are never transformed.
        for axis in self._axes:
            values = scipy.fft.fft(values, self._padded[axis - 1], axis, overwrite_x=True)
        values *= spectrum
        for axis in self._axes[::-1]:
            values = scipy.fft.ifft(values, None, axis, overwrite_x=True)
            values = values[(slice(None),) * axis + (slice(self._shape[axis - 1]),)]
        return np.tile(values.reshape(len(images), -1)[:, self._mask], species.shape[1])


def _interpolation(times_s: Array, count: int) -> tuple[Array, Array]:
    """Return Chebyshev nodes, and each one's share (nodes, times) in the interpolated value at each time."""
    middle_s, half_s = (times_s.max() + times_s.min()) / 2, np.ptp(times_s) / 2 or 1.0
    nodes = np.polynomial.chebyshev.chebpts1(count)
    at_nodes, at_times = (
        np.polynomial.chebyshev.chebvander(places, count - 1)
        for places in (nodes, (times_s - middle_s) / half_s)
    )
    return middle_s + half_s * nodes, np.linalg.solve(at_nodes.T, at_times.T)
