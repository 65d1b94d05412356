"""The search of all drive phases at once.

The signal is a sum of mixing components m f1 + n f2 (+ l f3). Adding a and b to the drives' phases turns each
by m a + n b. So its correlation with the measurement, for every a and b, is one FFT of the measured times the
conjugate modelled components.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter

from recon.alignment.fields import Values
from recon.alignment.model import WeightedModel, moments_of, waves_at
from recon.core.arrays import Array

# Steps round each drive's circle, for each unit of the Langevin argument that the drive reaches.
_STEPS_PER_UNIT = 5
_LEAST_STEPS = 48
_FINE_BINS = 8
_PEAKS_OF_A_VARIANT = 4


class PhaseSearch:
    """Prepared for particles of one size. Smaller ones than the real blur the model, and forgive more."""

    def __init__(self, model: WeightedModel, values: Values) -> None:
        self._model, spectra = model, model.spectra
        reach = model.fields.amplitudes_t / model.field_scale_t(values["diameter"][0])
        self._shape = tuple(
            2 * scipy.fft.next_fast_len(int(max(_LEAST_STEPS, _STEPS_PER_UNIT * units)) // 2)
            for units in reach
        )
        self._angles = np.stack(
            np.meshgrid(*(2 * np.pi * np.arange(count) / count for count in self._shape), indexing="ij")
        ).reshape(len(reach), -1)
        self._waves = waves_at(self._angles)
        orders = np.meshgrid(*(scipy.fft.fftfreq(count, 1 / count) for count in self._shape), indexing="ij")
        bins = np.tensordot(spectra.drives_hz / spectra.bin_width_hz, orders, 1).ravel()
        self._used = np.flatnonzero(np.isin(np.round(bins), spectra.bins[spectra.bins <= model.bins[-1]]))
        bins = bins[self._used]
        response = model.response(values, bins * spectra.bin_width_hz)
        self._responses = [(response * weight).astype(np.complex64) for weight in model.weights]
        self._measured = [
            (self._between_bins(scan.values[:, spectra.channels], bins) * weight).astype(np.complex64)
            for scan, weight in zip(spectra.scans, model.weights, strict=True)
        ]
        self._axes = np.array(model.fields.coil_axes)

    def _between_bins(self, values: Array, bins: Array) -> Array:
        """The measurement at bins that are not whole, as those of a drive that does not fit a period are."""
        spectra = self._model.spectra
        if spectra.scanner.is_periodic:
            return values[..., np.round(bins).astype(int)]
        count = values.shape[-1] + 1
        in_band = np.where(np.isin(np.arange(count - 1), spectra.bins), values, 0)
        fine = scipy.fft.fft(scipy.fft.ifft(in_band, count), _FINE_BINS * count)
        return np.asarray(fine[..., np.round(_FINE_BINS * bins).astype(int)])

    def correlation(self, values: Values, scan: int) -> tuple[Array, Array]:
        """Model times measurement (channels, axes, steps) for every change of the phases, and the model's
        power (channels, axes), both for the model scaled to a power of 1 in all."""
        moments = moments_of(self._model.terms(values, scan), self._waves, self._axes)
        last = tuple(range(-len(self._shape), 0))
        components = scipy.fft.fftn(
            moments.reshape(*moments.shape[:2], *self._shape), axes=last, norm="forward"
        )
        components = components.reshape(moments.shape)[..., self._used]
        response = self._responses[scan]
        power = np.abs(response) ** 2 @ (np.abs(components) ** 2).sum(axis=0, dtype=float).T
        products = np.zeros((*power.shape, self._angles.shape[1]), np.complex64)
        weighted = self._measured[scan] * response.conj()
        products[..., self._used] = np.einsum("vck,vak->cak", weighted, components.conj())
        overlap = scipy.fft.fftn(products.reshape(*power.shape, *self._shape), axes=last).real
        total = max(power.sum(), 1e-300)
        return overlap.reshape(products.shape) / np.sqrt(total), power / total

    def peaks(self, values: Values, scans: Sequence[int]) -> list[tuple[float, Values]]:
        """The best few phases, each with its score and with the coil axes that suit it."""
        overlaps, powers = zip(*(self.correlation(values, scan) for scan in scans), strict=True)
        explained = sum(overlaps) ** 2 / np.maximum(sum(powers), 1e-12)[..., None]
        score = explained.max(axis=1).sum(axis=0)
        grid = score.reshape(self._shape)
        is_peak = maximum_filter(grid, [count // 16 for count in self._shape], mode="wrap") == grid
        if self._model.fields.fixed_drives:
            is_peak[self._shape[0] // 2 :] = False  # Their twins lie in the other half.
        peaks = np.flatnonzero(is_peak)
        return [
            (
                float(score[peak]),
                values
                | {
                    "phases": values["phases"] + self._angles[:, peak],
                    "axes": self._axes[explained[..., peak].argmax(axis=1)].astype(float),
                },
            )
            for peak in peaks[np.argsort(-score[peaks])[:_PEAKS_OF_A_VARIANT]]
        ]

    def drift(self, values: Values, scan: int, limits_rad: Array) -> Array:
        """(drives,): the change of phases, within these limits, at which one scan is matched best."""
        overlap, _ = self.correlation(values, scan)
        channels = np.arange(len(overlap))
        own = overlap[channels, np.searchsorted(self._axes, values["axes"])]
        changes = (self._angles + np.pi) % (2 * np.pi) - np.pi
        allowed = np.flatnonzero((np.abs(changes) <= limits_rad[:, None] + 1e-9).all(axis=0))
        return np.asarray(changes[:, allowed[(np.sign(values["gains"]) @ own[:, allowed]).argmax()]])
