"""Fit the core diameter and relaxation time to a spectrometer's signal at zero offset field."""

from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files import Scan
from recon.files.line_acquisition import SineDrive, single_drive
from recon.methods.front_end import correction_gains
from recon.scanner import Particles, Scanner
from recon.scanner.langevin import langevin_terms
from recon.scanner.line_periods import cycles_in_period
from recon.spectrum.gains import pass_band
from recon.spectrum.settings import Corrections

_MODEL_SAMPLES = 4096
_DIAMETERS_M = 3e-9, 1e-7
# In units of the drive's period.
_LONGEST_RELAXATION = 0.25
_LEAST_HARMONICS = 4
_WORST_MISFIT = 0.7
_FIRST_SIMPLEX = np.array([[0, 0], [0.2, 0], [0, 0.01]])


@dataclass(frozen=True, eq=False)
class ParticleFit:
    """Fitted particle parameters, with the measured and modelled harmonics."""

    particles: Particles
    sensitivity_v_s: float
    """As in `Receiver`, with the sample as the unit amount."""
    drive: SineDrive
    harmonics: Array
    measured: Array
    """The Fourier coefficient of each harmonic."""
    modelled: Array

    @property
    def misfit(self) -> float:
        """The relative residual: |measured - modelled| / |measured|."""
        return float(np.linalg.norm(self.measured - self.modelled) / np.linalg.norm(self.measured))


def fit_particles(scan: Scan, scanner: Scanner, corrections: Corrections, highest: int) -> ParticleFit:
    """Fit Langevin particles by Nelder-Mead to harmonics 2 to `highest` of the strongest channel.

    `scanner` is the file's, with the receive chain to divide out and the particles' other properties.
    """
    from scipy.optimize import minimize

    drive = single_drive(scan.acquisition)
    if drive is None or scan.scanner.trajectory.encoding != "point":
        raise InputError(
            f"{scan.path} is no spectrometer scan: the fit needs one sine of known strength and phase, and "
            "a sample in a uniform field. Choose such a file."
        )
    frames, offset_t = _frames_near_zero(scan, drive)
    harmonics, measured = _measured(scan, scanner, corrections, drive, frames, highest)
    field_t = offset_t + drive.amplitude_t * np.sin(
        2 * np.pi * np.arange(_MODEL_SAMPLES) / _MODEL_SAMPLES + drive.phase_rad
    )
    frequencies_hz, energy = harmonics * drive.frequency_hz, np.vdot(measured, measured).real

    def trial(values: Array) -> ParticleFit:
        particles = scanner.particles.replace(
            diameter_m=float(np.exp(values[0])), relaxation_s=abs(float(values[1])) / drive.frequency_hz
        )
        argument = field_t / particles.field_scale_t
        moment = np.fft.rfft(argument * langevin_terms(argument)[0], norm="forward")[harmonics]
        shape = moment * 2j * np.pi * frequencies_hz * particles.relaxation_response(frequencies_hz)
        # The amplitude enters linearly, so it is solved for directly.
        sensitivity = float(np.vdot(shape, measured).real / np.vdot(shape, shape).real)
        return ParticleFit(particles, sensitivity, drive, harmonics, measured, sensitivity * shape)

    def cost(values: Array) -> float:
        return trial(values).misfit ** 2

    if energy > 0:
        low, high = np.log(_DIAMETERS_M)
        starts = [np.array([size, lag]) for size in np.linspace(low, high, 9)[1:-1] for lag in (0.003, 0.03)]
        start = min(starts, key=cost)
        options = {"xatol": 1e-6, "fatol": 1e-12, "initial_simplex": start + _FIRST_SIMPLEX}
        bounds = (low, high), (-_LONGEST_RELAXATION, _LONGEST_RELAXATION)
        fit = trial(minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options).x)
        if fit.misfit < _WORST_MISFIT:
            return fit
    raise InputError(
        f"No Langevin particles explain the signal in {scan.path}. Check that the sample was in place, and "
        "that the drive's phase and the receive chain (scanner.receiver.chain_files) are right."
    )


def offset_fields(scan: Scan) -> tuple[Array, Array]:
    """Return the offset field along and across the drive, in tesla, at each position of a calibration."""
    offsets = None if scan.calibration is None else scan.calibration.offset_fields
    if offsets is None:
        raise InputError(
            f"{scan.path} names no offset fields (/calibration/offsetFields). Choose a spectrometer's "
            "calibration, or make one with: fieldfree calibrate --method hybrid"
        )
    drive = single_drive(scan.acquisition)
    has_axes = drive is not None and len(scan.acquisition.dividers) > 1 and drive.channel < 3
    axis = drive.channel if drive and has_axes else int(np.ptp(offsets, axis=0).argmax())
    return offsets[:, axis], np.linalg.norm(np.delete(offsets, axis, axis=1), axis=1)


def _frames_near_zero(scan: Scan, drive: SineDrive) -> tuple[Array, float]:
    if scan.calibration is None:
        return np.flatnonzero(~scan.is_background), 0.0
    along, across = offset_fields(scan)
    nearest = int(np.hypot(along, across).argmin())
    if (least := np.hypot(along, across)[nearest]) > drive.amplitude_t / 10:
        raise InputError(
            f"The least offset field in {scan.path} is {least * 1e3:.3g} mT. Measure at zero offset too."
        )
    return scan.calibration.repeats[nearest], float(along[nearest])


def _measured(
    scan: Scan, scanner: Scanner, corrections: Corrections, drive: SineDrive, frames: Array, highest: int
) -> tuple[Array, Array]:
    cycles = cycles_in_period(scanner, drive.frequency_hz, str(scan.path))
    corrections = corrections.replace(relaxation=False)
    band = pass_band(scanner, corrections)
    gains = correction_gains(scanner, corrections, band)
    bins = np.intersect1d(band.bins[gains.any(axis=0)], scan.bins)
    # The bin at half the sample rate has no phase.
    bins = np.intersect1d(bins[2 * bins < scanner.period_samples], cycles * np.arange(2, highest + 1))
    if len(bins) < _LEAST_HARMONICS or not len(frames):
        raise InputError(
            f"{scan.path} gives {len(bins)} harmonics and {len(frames)} frames of a sample. The fit needs "
            f"{_LEAST_HARMONICS} overtones and a frame. Widen the band, or measure again."
        )
    rows = np.ix_(np.arange(scanner.periods), np.arange(scanner.receiver.channels), bins)

    def mean(which: Array) -> Array:
        spectra = scan.spectra(rows[0], rows[1], rows[2], which)
        return np.asarray(spectra.reshape(scanner.periods, -1, len(bins), len(which)).mean(axis=(0, 3)))

    signal = mean(frames)
    if corrections.background and scan.is_background.any() and not scan.is_background_corrected:
        signal -= mean(np.flatnonzero(scan.is_background))
    signal = signal * gains[:, bins - band.first] / scanner.period_samples
    return bins // cycles, signal[np.linalg.norm(signal, axis=1).argmax()]
