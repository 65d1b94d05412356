"""A reference reconstruction in plain double precision, without decimation, dropped modes or integers.

The benchmark and the tests check the fast path against it, for a frame of one period in 2D. It shares the
problem's definition with the product (grids, the Wiener filter's gains, the matrix and its rows), but none of
its algorithms.
"""

import itertools

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.ndimage import convolve1d, map_coordinates

from recon import ReconSettings, Scanner
from recon.core.arrays import Array
from recon.core.progress import silent
from recon.methods.front_end import correction_gains
from recon.methods.registry import method_of
from recon.methods.systems.fourier import fourier_system
from recon.methods.systems.image_based import image_system
from recon.spectrum.band import taper
from recon.spectrum.gains import pass_band
from recon.xspace.geometry import Geometry, period_path, plan_geometry
from recon.xspace.gridder import baseline_ends
from recon.xspace.path_map import VELOCITY_FLOOR, seam_weights
from recon.xspace.wiener import design_wiener

# Slower frames are interpolated first, or their samples would lie further apart than the pixels.
_LEAST_RATE_HZ = 20e6


class Oracle:
    """The reference reconstruction for one scanner and its settings."""

    def __init__(self, scanner: Scanner, settings: ReconSettings) -> None:
        self._scanner, self._settings = scanner, settings
        self._method = method = method_of(scanner, settings)
        self._is_image_based = method.is_image_based(scanner, settings)
        if method.needs_matrix:
            build = image_system if self._is_image_based else fourier_system
            self._system = build(scanner, settings, silent)
            self._matrix = self._system.real_matrix().astype(float)
            gram = self._matrix.T @ self._matrix
            gram[np.diag_indices_from(gram)] += settings.relative_lambda * np.trace(gram) / len(gram)
            self._factor = scipy.linalg.cho_factor(gram)

    def image(self, frame: Array, background: Array) -> Array:
        """Reconstruct a frame less its background, both (channels, samples) in counts, to (z, y, x)."""
        spectrum, method = self._corrected(frame - background.astype(float)), self._method
        if method.needs_matrix and not self._is_image_based:
            bins = [np.rint(hz / self._scanner.bin_width_hz).astype(int) for hz in self._system.picked_hz]
            return self._solve(
                np.concatenate([row[b] for row, b in zip(spectrum, bins, strict=True)]).view(float)
            )
        geometry = plan_geometry(self._scanner, self._settings.gridding)
        raw = sum(self._raw(geometry, spectrum[channel], axis) for channel, axis in geometry.channels)
        raw = np.asarray(raw) / len(geometry.channels)
        if self._is_image_based:
            rows, columns = (
                ((np.arange(count) + 0.5) * pixels / count).astype(int)
                for pixels, count in zip(raw.shape, self._settings.matrix.pixels[::-1], strict=True)
            )
            return self._solve(raw[np.ix_(rows, columns)].ravel())
        return (self._deconvolve(geometry, raw) if method.name == "deconvolution" else raw)[None]

    def _corrected(self, counts: Array) -> Array:
        scanner, corrections = self._scanner, self._settings.corrections
        spectrum = np.fft.rfft(counts * scanner.receiver.gains[:, None] * taper(scanner, scanner.samples))
        band = pass_band(scanner, corrections)
        corrected = np.zeros_like(spectrum)
        corrected[:, band.span] = spectrum[:, band.span] * correction_gains(scanner, corrections, band)
        return corrected

    def _raw(self, geometry: Geometry, spectrum: Array, axis: int) -> Array:
        scanner, working = self._scanner, geometry.working
        count = scanner.samples * int(np.ceil(_LEAST_RATE_HZ / scanner.sample_rate_hz))
        signal = np.fft.irfft(spectrum, count) * count / scanner.samples
        signal *= 3 * scanner.particles.field_scale_t / scanner.receiver.sensitivity_v_s
        path = period_path(scanner, count)
        slew = path.slew_t_per_s[:, :2].T * taper(scanner, count)
        # In each pixel, the least-squares fit of signal = J . slew.
        values = [np.ones(count), *(slew * signal), *(one * other for one in slew for other in slew)]
        weights = seam_weights(scanner, count)
        sums = _gridded(geometry, path.position_m, [weights * value for value in values])
        normal = sums[..., 3:].reshape(*sums.shape[:2], 2, 2)
        normal = normal + VELOCITY_FLOOR * (sums[..., :1, None] + 1e-9) * np.diag(np.mean(slew**2, axis=1))
        image = np.linalg.solve(normal, sums[..., 1:3, None])[..., axis, 0]
        lines = image if axis == 0 else image.T
        length, ends = lines.shape[1], baseline_ends(lines.shape[1])
        first, last = (
            lines[:, :ends].mean(axis=1, keepdims=True),
            lines[:, -ends:].mean(axis=1, keepdims=True),
        )
        lines -= first + (last - first) * (np.arange(length) - (ends - 1) / 2) / (length - ends)
        places = [
            (geometry.raw.coordinates(n) - working.coordinates(n)[0]) / working.pitch_m[n] for n in (1, 0)
        ]
        return np.asarray(
            map_coordinates(image, np.meshgrid(*places, indexing="ij"), order=1, mode="nearest")
        )

    def _deconvolve(self, geometry: Geometry, image: Array) -> Array:
        wiener = design_wiener(
            self._scanner, geometry.raw, geometry, self._settings.wiener_noise, zero_ends=True
        )
        for axis in (0, 1):
            image = (scipy.fft.dst if axis == wiener.sine_axis else scipy.fft.dct)(image, axis=1 - axis)
        image = image * wiener.gains[0]
        for axis in (0, 1):
            image = (scipy.fft.idst if axis == wiener.sine_axis else scipy.fft.idct)(image, axis=1 - axis)
        return image

    def _solve(self, data: Array) -> Array:
        solution: Array = scipy.linalg.cho_solve(self._factor, self._matrix.T @ data)
        return solution.reshape(self._system.grid.shape)


def _gridded(geometry: Geometry, positions_m: Array, values: list[Array]) -> Array:
    """Grid each array of values bilinearly and smooth it to the kernel's width, giving (y, x, values)."""
    grid = geometry.working
    width, height, _ = grid.size
    x, y = ((positions_m[:, n] - grid.coordinates(n)[0]) / grid.pitch_m[n] for n in (0, 1))
    sums = np.zeros((len(values), height * width))
    for right, up in itertools.product((0, 1), repeat=2):
        column, row = np.floor(x) + right, np.floor(y) + up
        inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        weight = (1 - np.abs(x - column)) * (1 - np.abs(y - row)) * inside
        pixel = np.where(inside, row * width + column, 0).astype(int)
        sums += [np.bincount(pixel, weight * value, height * width) for value in values]
    images = sums.T.reshape(height, width, -1)
    for axis in (0, 1):
        tent = np.maximum(1 - np.abs(np.arange(-20, 21)) * grid.pitch_m[axis] / geometry.reach_m[axis], 0)
        images = convolve1d(images, tent, axis=1 - axis, mode="constant")
    return images
