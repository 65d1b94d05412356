"""X-space projections. All steps are linear and the same for each angle, so they form one matrix.

With the drive as A cos(theta), the line lies at s = -A cos(theta) / G, and the signal is the raw projection
there times the speed, which goes as sin(theta).
"""

import numpy as np

from recon.core.arrays import Array
from recon.files import open_calibration
from recon.methods.field_free_line.projector import Projector
from recon.methods.front_end import correction_gains
from recon.methods.particle_fit.fitting import fit_harmonics
from recon.methods.particle_fit.scans import scan_harmonics
from recon.methods.settings import ReconSettings
from recon.methods.systems.measured import with_matching_chain
from recon.scanner import Particles, Scanner
from recon.scanner.line_periods import line_of, one_angle
from recon.scanner.particle_models.base import Sweep
from recon.scanner.rotating_line import RotatingLine
from recon.spectrum.band import Band
from recon.spectrum.settings import Corrections

# Nearer to its turning points the line is so slow that dividing by its speed gives mostly noise.
_USABLE_REACH = 0.95
_PHASES = 2048


class XSpaceProjector(Projector):
    """Reconstructs projections by x-space.

    It uses particles fitted to the spectrometer file if there is one, and else the scanner's.
    """

    def __init__(
        self, scanner: Scanner, settings: ReconSettings, numbers: Array, positions_m: Array, deconvolves: bool
    ) -> None:
        line, particles, sensitivity = line_of(scanner), scanner.particles, scanner.receiver.sensitivity_v_s
        spectrometer = one_angle(scanner)
        if settings.matrix.file:
            with open_calibration(settings.matrix.file, settings.files, spectrometer) as scan:
                own = with_matching_chain(scan, scanner, settings.corrections.receive_chain)
                measured = scan_harmonics(scan, own, settings.corrections, settings.line.harmonics)
            fit = fit_harmonics(measured, particles, particles.model)
            particles, sensitivity = fit.particles, fit.scale
            self.note = f"{particles.diameter_m * 1e9:.1f} nm, {particles.relaxation_s * 1e6:.2f} µs"
        axes, coils = spectrometer.receiver.axis_numbers, np.flatnonzero(scanner.receiver.sees_tracer)
        self._channel = next((channel for channel in coils if axes[channel] == 2), coils[0])
        rate = 2 * np.pi * line.frequency_hz
        to_theta = np.exp(-1j * numbers * (line.phase_rad + rate * scanner.trigger_s - np.pi / 2))
        # A unit amount peaks at 1 in the raw projection.
        scale = 6 * particles.field_scale_t / (sensitivity * line.amplitude_t * rate)
        debye = _debye_gains(scanner.replace(particles=particles), settings.corrections, numbers)
        self._gains = (scale * to_theta * debye).astype(np.complex64)
        if deconvolves:
            matrix = _wiener_filter(line, particles, numbers, positions_m, settings.wiener_noise)
        else:
            matrix = _regridding(line, numbers, positions_m, settings.gridding.restore_baseline)
        self._matrix = np.ascontiguousarray(matrix.T, np.float32)

    def run(self, harmonics: Array, time_allowed_s: float | None) -> Array:
        """Convert harmonics (angles, channels, harmonics) to projections (angles, 1, bins)."""
        # Merging the half-waves keeps the part that is odd in theta: the sine series.
        sines = np.ascontiguousarray((harmonics[:, self._channel] * self._gains).imag)
        return np.asarray(sines @ self._matrix)[:, None]


def _debye_gains(scanner: Scanner, corrections: Corrections, numbers: Array) -> Array:
    alone = corrections.replace(peak_filter=False, receive_chain=False, derivative=False)
    band = Band(0, int(numbers.max()), line_of(scanner).frequency_hz)
    return np.asarray(correction_gains(scanner, alone, band)[0, numbers])


def _regridding(line: RotatingLine, numbers: Array, positions_m: Array, restore_baseline: bool) -> Array:
    """Build the (positions, harmonics) matrix that grids the sine series and divides by the line's speed."""
    theta = np.arccos(np.clip(-positions_m / line.reach_m, -_USABLE_REACH, _USABLE_REACH))[:, None]
    matrix: Array = np.sin(numbers * theta) / np.sin(theta)
    if restore_baseline:
        # The lost fundamental is a constant here. Both ends are taken to be free of tracer.
        matrix -= (matrix[0] + matrix[-1]) / 2
    return matrix


def _wiener_filter(
    line: RotatingLine, particles: Particles, numbers: Array, positions_m: Array, noise: float
) -> Array:
    """Build the (positions, harmonics) matrix that deconvolves by the slope of the particles' curve.

    A filter by FFT would take the projection for periodic and its noise for even. This one is made from
    the point spread function as the line sees it: cut off at the turning points, weighted by the speed,
    and without the harmonics that are missing. The signal's power at each position is taken to go as the
    circle's chord there, which is what restores the level that was lost with the fundamental.
    """
    theta = (np.arange(_PHASES)[:, None] + 0.5) * np.pi / _PHASES
    field_t = line.gradient_t_per_m * positions_m + line.amplitude_t * np.cos(theta)
    along_z, sweep = [np.zeros(1), np.zeros(1), field_t], Sweep(line.amplitude_t, line.frequency_hz)
    spread = 3 * particles.field_scale_t * particles.behaviour.slope(along_z, 2, sweep)
    seen = 2 / _PHASES * np.sin(numbers * theta).T @ (spread * np.sin(theta))
    prior = np.maximum(1 - (positions_m / line.reach_m) ** 2, 0) ** 0.25
    left, values, right = np.linalg.svd(seen * prior, full_matrices=False)
    return np.asarray(prior[:, None] * right.T * (values / (values**2 + (noise * values[0]) ** 2)) @ left.T)
