"""Measure how far each drive's phase has drifted, from the feedthrough or a reference input."""

from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from recon.scanner.drives import Drives
from recon.scanner.receive_chain import chain_response, induction_response
from recon.scanner.transfer_function import TransferFunction
from recon.spectrum.band import Band, taper
from recon.spectrum.phase_fit import HARMONICS, fit_drift

# A background is a mean, so a single frame has about this many times its noise.
_FRAME_NOISE = 3.0
# Without a background, the noise is taken as this part of the feedthrough.
_ASSUMED_NOISE = 1e-3
_LEAST_SNR = 20.0
_WINDOW_STEPS = 4096
# A feedthrough that differs from the stored one by more than this part of it, drift aside, was retuned.
_RETUNED = 0.3


@dataclass(frozen=True, eq=False)
class CalibratedPhases:
    """The phases in a measured matrix, which take the place of the model's and the alignment's."""

    feedthrough_v: Array
    """(channels, drives): complex peak volts of the empty bore, or 0 if the matrix has no background."""
    tracer_rad: Array
    """(channels, drives, harmonics): the phase of the tracer's signal, up to its sign."""
    has_phase: Array
    """(drives,): whether that phase is the same in all voxels."""


@dataclass(frozen=True, eq=False)
class EmptyBore:
    """The empty bore at zero drift, which frames are measured against."""

    tones: Array
    """(drives, used channels, harmonics): volts, turned so that the tracer's signal would be real."""
    noise_v: Array
    drifts_rad: list[float]
    """The drift that the background itself was taken at."""
    zero: str
    """As in `Drift`."""
    is_retuned: bool = False
    """Whether the stored zero was passed over, because the feedthrough has changed since."""


def band_with_drives(scanner: Scanner, band: Band, drives: Drives) -> Band:
    """Widen a band to hold the drive frequencies, as far as they are sampled."""
    bins = np.clip(np.round(drives.frequencies_hz / band.bin_width_hz), 1, scanner.period_samples // 2)
    return Band(min(band.first, int(bins.min())), max(band.last, int(bins.max())), band.bin_width_hz)


class PhaseMeter:
    """Measures drift in the spectra of a `BandTransform` whose band and `unit_gain` are given.

    The zero is the feedthrough that a measured matrix or the alignment holds, and else the background's.
    A result depends on the frame and its background alone, so a recording gives it again.
    """

    def __init__(
        self,
        scanner: Scanner,
        drives: Drives,
        band: Band,
        unit_gain: Array,
        measured_chain: TransferFunction | None,
        trigger_shift_s: float,
        calibrated: CalibratedPhases | None = None,
    ) -> None:
        receiver, orders = scanner.receiver, np.arange(1, HARMONICS + 1)
        reference = receiver.reference_channel
        self._channels = np.array([reference - 1]) if reference else np.arange(receiver.channels)
        frequencies = drives.frequencies_hz[:, None] * orders
        bins = np.round(frequencies / band.bin_width_hz).astype(np.int64)
        is_held = (bins >= band.first) & (bins <= band.last)
        if scanner.stored_bins:
            is_held &= np.isin(bins, scanner.stored_bins)
        self._places = np.where(is_held, bins - band.first, -1)
        has_phase = calibrated.has_phase if calibrated else np.isfinite(drives.phases_rad)
        self._has_phase = has_phase & (reference is None) & scanner.is_periodic
        self._gains = unit_gain[self._channels] * 2 / scanner.samples

        flat = frequencies.ravel()
        response = induction_response(receiver, flat) * scanner.particles.relaxation_response(flat)
        chain = 1 if receiver.chain_corrected else chain_response(receiver, measured_chain, flat)
        response = np.broadcast_to(response * chain, (receiver.channels, len(flat)))[self._channels]
        start_rad = 2 * np.pi * frequencies * (scanner.trigger_s + trigger_shift_s)
        start_rad += orders * (np.nan_to_num(drives.phases_rad)[:, None] - np.pi / 2)
        tracer_rad = np.angle(response).reshape(-1, *bins.shape) + start_rad
        if calibrated:
            tracer_rad = calibrated.tracer_rad[self._channels]
        # A tone between two bins shows in the nearer one with another size and phase.
        cycles_off = (frequencies / band.bin_width_hz - bins)[..., None]
        leak = np.exp(2j * np.pi * cycles_off * np.arange(_WINDOW_STEPS) / _WINDOW_STEPS)
        window = leak @ taper(scanner, _WINDOW_STEPS) / _WINDOW_STEPS
        to_volts = self._gains[:, self._places] * is_held / window
        self._unturn = np.ascontiguousarray((to_volts * np.exp(-1j * tracer_rad)).swapaxes(0, 1))

        self._stored, self._zero = np.zeros_like(self._unturn), "calibration" if calibrated else "alignment"
        aligned = np.array(scanner.alignment.feedthrough_v) * np.exp(
            1j * np.array(scanner.alignment.feedthrough_rad)
        )
        if (stored := calibrated.feedthrough_v if calibrated else aligned).size:
            self._stored[..., 0] = (stored[self._channels] * np.exp(-1j * tracer_rad[..., 0])).T
        level = np.abs(self._stored).max()
        noise = np.full(len(self._channels), _ASSUMED_NOISE * level + 1e-12)
        self.without_background = EmptyBore(
            self._stored, noise, [0.0] * len(bins), self._zero if level else ""
        )
        """What to pass to `measure` while there is no background."""
        self._result = np.empty((2, len(bins)))

    def empty_bore(self, background: Array) -> EmptyBore:
        """Measure a background's spectrum (channels, periods, band) against the stored zero."""
        summed = background[self._channels].sum(axis=1)
        noise = _FRAME_NOISE * np.median(np.abs(summed * self._gains), axis=1)
        tones = summed[:, self._places].swapaxes(0, 1) * self._unturn
        noise = np.maximum(noise, 1e-6 * np.abs(tones).max() + 1e-12)
        tones[np.linalg.norm(tones[..., 0] / noise, axis=1) < _LEAST_SNR] = 0
        now, stored = tones[..., 0], self._stored[..., 0]
        overlap = (now * stored.conj()).sum(axis=1)
        drift_rad = np.angle(overlap)
        change = np.linalg.norm(now - stored * np.exp(1j * drift_rad)[:, None], axis=1)
        is_retuned = (overlap != 0) & (change > _RETUNED * np.linalg.norm(stored, axis=1))
        has_stored_zero = (overlap != 0) & ~is_retuned
        drift_rad *= has_stored_zero
        tones *= np.exp(-1j * drift_rad[:, None, None] * np.arange(1, HARMONICS + 1))
        zero = self._zero if has_stored_zero.any() else "background"
        return EmptyBore(np.ascontiguousarray(tones), noise, drift_rad.tolist(), zero, bool(is_retuned.any()))

    def measure(self, spectrum: Array, bore: EmptyBore) -> list[list[float]]:
        """Return each drive's drift, and each one's greatest likely error, in radians.

        The error is infinite for a drive without feedthrough.
        """
        out = self._result
        fit_drift(
            spectrum,
            self._places,
            self._channels,
            self._unturn,
            bore.tones,
            bore.noise_v,
            self._has_phase,
            out,
        )
        measured: list[list[float]] = out.tolist()
        return measured
