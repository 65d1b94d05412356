"""The signal of a point sample as a function of all that is unknown about a scanner."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.fft

from recon.alignment.fields import Values
from recon.alignment.spectra import Spectra
from recon.core.arrays import Array
from recon.files.receive_chain import measured_chain
from recon.scanner.langevin import add_moments
from recon.scanner.receive_chain import chain_response, induction_response, modelled_chain

_FIELD_UNKNOWNS = "phases", "strengths", "direction", "angle", "axis", "offset", "diameter", "slips", "axes"
_ONE = np.ones(1, np.float32)
# The spectrum of the moment is sampled until it has fallen by e to this power.
_DECAY = 6.0
_FEW_BINS = 64


def fits_chain(spectra: Spectra) -> bool:
    """Whether the receive chain is unknown: it is neither measured nor already divided out."""
    return not (spectra.scanner.receiver.chain_files or spectra.scanner.receiver.chain_corrected)


def starting_values(spectra: Spectra) -> Values:
    """The design, in units in which 1 is a large change."""
    scanner, receiver = spectra.scanner, spectra.scanner.receiver
    drives, channels, scans = len(spectra.drives_hz), len(spectra.channels), len(spectra.samples)
    highest_hz = spectra.bins[-1] * spectra.bin_width_hz
    return {
        # Radians, added to the design's.
        "phases": np.zeros(drives),
        "drifts": np.zeros((scans, drives)),
        "slips": np.zeros(drives),  # What a wrong frequency adds in the course of one period.
        "angle": np.zeros(1),
        # Logarithms of factors.
        "strengths": np.zeros(drives),
        "diameter": np.zeros(1),
        "amounts": np.zeros(scans),
        # Millimetres.
        "places": 1e3 * np.array([sample.place_m for sample in spectra.samples], float),
        "axis": np.zeros(2),
        "offset": np.zeros(1),
        # Microseconds.
        "relaxation": np.array([1e6 * scanner.particles.relaxation_s]),
        "delays": np.zeros(channels),
        # Logarithms of hertz, and of the quality factor.
        "high_pass": np.full(channels, np.log(receiver.high_pass_hz or spectra.drives_hz.max() / 2)),
        "resonance": np.full(channels, np.log(receiver.resonance_hz or highest_hz)),
        "quality": np.full(channels, np.log(receiver.quality)),
        # Choices, which least squares leaves alone.
        "direction": np.ones(1),
        "axes": np.array(receiver.axis_numbers, float)[spectra.channels],
        # The model is linear in these, so they are solved for and never searched.
        "gains": np.ones(channels),
    }


class WeightedModel:
    """Model and measurement in the strongest bins below some frequency, weighted to count alike.

    Each scan has the same share of the weighted signal, and so has each channel unless it is very weak.
    """

    def __init__(self, spectra: Spectra, highest_hz: float, most_values: int, diameter: float) -> None:
        self.spectra, self.fields = spectra, spectra.fields
        bins = spectra.bins[: max(6, np.searchsorted(spectra.bins, highest_hz / spectra.bin_width_hz))]
        measured = [scan.values[:, spectra.channels][..., bins] for scan in spectra.scans]
        power = np.array([np.mean(np.abs(values) ** 2, axis=0, dtype=float) for values in measured])
        noise = np.array([scan.noise[spectra.channels] for scan in spectra.scans])
        shares = power.sum(axis=2) / power.sum(axis=(1, 2))[:, None]
        balance = 1 / np.maximum(shares.mean(axis=0), 0.04 * shares.mean(axis=0).max())
        ranking = (power * balance[:, None] / power.sum(axis=(1, 2), keepdims=True)).sum(axis=(0, 1))
        above_noise = int((power > 4 * noise[..., None]).any(axis=(0, 1)).sum())
        # Where bins are few, all count: one that is empty against the model's word tells of a wrong model.
        count = max(_FEW_BINS, min(above_noise, most_values // len(spectra.channels)))
        chosen = np.sort(np.argsort(-ranking)[:count])
        self.bins: Array = bins[chosen]
        self.frequencies_hz: Array = self.bins * spectra.bin_width_hz
        views = np.array([len(scan.views) for scan in spectra.scans])
        totals = views * (power[..., chosen].sum(axis=2) @ balance)
        self.weights: Array = np.sqrt(balance / totals[:, None])[..., None]
        """(scans, channels, 1)."""
        self.measured = [
            values[..., chosen] * weight for values, weight in zip(measured, self.weights, strict=True)
        ]
        self.noise_shares: Array = views * len(chosen) * (noise * self.weights[..., 0] ** 2).sum(axis=1)
        """(scans,): how much of each scan's weighted power is noise."""
        self._known_response = self._design_response(self.frequencies_hz)
        reach = _DECAY * self.bandwidth_hz(diameter) / spectra.bin_width_hz
        count = int(np.clip(self.bins[-1] + reach, 2 * self.bins[-1] + 2, 8 * self.bins[-1]))
        self._count = scipy.fft.next_fast_len(count, real=True)
        self._window = spectra.window(self._count)
        self._waves = lru_cache(maxsize=4)(self._compute_waves)
        self._cached: dict[tuple[object, ...], Array] = {}

    def field_scale_t(self, diameter: float) -> float:
        return float(self.spectra.scanner.particles.field_scale_t * np.exp(-3 * diameter))

    def bandwidth_hz(self, diameter: float) -> float:
        """The span of frequencies over which the moment's spectrum falls by a factor of e."""
        slew = np.linalg.norm(2 * np.pi * self.spectra.drives_hz * self.fields.amplitudes_t)
        return float(slew / (2 * np.pi**2 * self.field_scale_t(diameter)))

    def terms(self, values: Values, scan: int) -> Array:
        """(views, 3, terms): the Langevin function's argument, as factors of 1, the cosines and the sines."""
        spectra = self.spectra
        static, amplitudes = self.fields.at(1e-3 * values["places"][scan], spectra.scans[scan].views, values)
        phases = self.fields.phases_rad + values["phases"] + values["drifts"][scan]
        amplitudes = amplitudes * np.exp(1j * (phases + 2 * np.pi * spectra.drives_hz * spectra.start_s))
        terms = np.concatenate([static[..., None], amplitudes.real, -amplitudes.imag], axis=2)
        return np.asarray(terms / self.field_scale_t(values["diameter"][0]), np.float32)

    def moments(self, values: Values, scan: int) -> Array:
        """(views, channels, bins): the Fourier coefficients of the moment along each coil."""
        key = scan, *(values[name].tobytes() for name in _FIELD_UNKNOWNS)
        key += values["places"][scan].tobytes(), values["drifts"][scan].tobytes()
        if key not in self._cached:
            if len(self._cached) > 64:
                self._cached.clear()
            self._cached[key] = scipy.fft.rfft(self._in_time(values, scan), norm="forward")[..., self.bins]
        return self._cached[key]

    def response(self, values: Values, frequencies_hz: Array | None = None) -> Array:
        """(channels, frequencies): from the moment to volts, without the gains."""
        known = self._known_response if frequencies_hz is None else self._design_response(frequencies_hz)
        frequencies_hz = self.frequencies_hz if frequencies_hz is None else frequencies_hz
        rate = 2e-6j * np.pi * frequencies_hz
        response = known * np.exp(-rate * values["delays"][:, None]) / (1 + rate * abs(values["relaxation"]))
        if fits_chain(self.spectra):
            chains = np.exp([values[name] for name in ("high_pass", "resonance", "quality")]).T
            response *= [modelled_chain(frequencies_hz, *chain) for chain in chains]
        return np.asarray(response)

    def predict(self, values: Values, scans: Sequence[int]) -> tuple[list[Array], Array]:
        """The weighted model of these scans, and the gains (channels,) that bring it nearest to them."""
        response = self.response(values)
        modelled = [
            self.moments(values, scan) * (response * self.weights[scan] * np.exp(values["amounts"][scan]))
            for scan in scans
        ]
        pairs = zip(modelled, scans, strict=True)
        overlap = sum((model.conj() * self.measured[scan]).real.sum(axis=(0, 2)) for model, scan in pairs)
        power = sum((model.real**2 + model.imag**2).sum(axis=(0, 2)) for model in modelled)
        gains = np.asarray(overlap / np.maximum(power, 1e-300))
        return [model * gains[:, None] for model in modelled], gains

    def differences(self, values: Values, scans: Sequence[int]) -> Array:
        """Weighted model minus measurement, as one real vector."""
        pairs = zip(self.predict(values, scans)[0], scans, strict=True)
        return np.concatenate([(model - self.measured[scan]).ravel() for model, scan in pairs]).view(float)

    def residuals(self, values: Values, scans: Sequence[int], with_noise: bool = False) -> Array:
        """(scans,): the norm of what the model misses, over that of the signal.

        Unless asked for, the noise is taken out of both, so that a noisy scan is not taken for a wrong one.
        """
        pairs = zip(self.predict(values, scans)[0], scans, strict=True)
        missed = np.array([np.sum(np.abs(model - self.measured[scan]) ** 2) for model, scan in pairs])
        noise = np.minimum(self.noise_shares[list(scans)], np.minimum(missed, 0.0 if with_noise else 0.5))
        return np.asarray(np.sqrt((missed - noise) / (1 - noise)))

    def at_drives(self, values: Values, scan: int) -> Array:
        """(channels, drives): the sample's own complex peak volts at the drive frequencies."""
        cosines, sines = np.split(self._waves(tuple(values["slips"]))[1:], 2)
        moments = 2 / self._count * self._in_time(values, scan).mean(axis=0) @ (cosines - 1j * sines).T
        scale = values["gains"][:, None] * np.exp(values["amounts"][scan])
        return np.asarray(moments * self.response(values, self.spectra.drives_hz) * scale)

    def _in_time(self, values: Values, scan: int) -> Array:
        waves = self._waves(tuple(values["slips"]))
        return moments_of(self.terms(values, scan), waves, values["axes"].astype(int)) * self._window

    def _compute_waves(self, slips: tuple[float, ...]) -> Array:
        position = np.arange(self._count) / self._count
        cycles = self.spectra.drives_hz / self.spectra.bin_width_hz
        # A slip is a ramp. Its first Fourier term stands in for it, so that the signal still repeats.
        ramp = -np.sin(2 * np.pi * position) / np.pi
        return waves_at(2 * np.pi * np.outer(cycles, position) + np.outer(slips, ramp))

    def _design_response(self, frequencies_hz: Array) -> Array:
        receiver = self.spectra.scanner.receiver
        response = induction_response(receiver, frequencies_hz) * np.ones((receiver.channels, 1))
        if receiver.chain_files and not receiver.chain_corrected:
            response = response * chain_response(receiver, measured_chain(receiver), frequencies_hz)
        return np.asarray(response[self.spectra.channels])


def waves_at(angles_rad: Array) -> Array:
    """(terms, times) from the drives' angles (drives, times): 1, their cosines and their sines."""
    waves = [np.ones((1, angles_rad.shape[1])), np.cos(angles_rad), np.sin(angles_rad)]
    return np.ascontiguousarray(np.concatenate(waves), np.float32)


def moments_of(terms: Array, waves: Array, axes: Array) -> Array:
    """(views, axes, times): the moment of a unit sample in the fields `terms @ waves`."""
    moments = np.zeros((len(terms), len(axes), waves.shape[1]), np.float32)
    for view, out in enumerate(moments):
        add_moments(terms[view : view + 1], waves, _ONE, axes, out)
    return moments
