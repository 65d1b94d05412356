"""Every correction but the background, as one complex gain a bin."""

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from recon.scanner.receive_chain import chain_response
from recon.scanner.transfer_function import TransferFunction
from recon.spectrum.band import Band
from recon.spectrum.settings import Corrections

# Keeps a derivative near the signal's own size where no integrator sets the scale.
_DERIVATIVE_SCALE_S = 1e-6


def pass_band(scanner: Scanner, corrections: Corrections) -> Band:
    """Return the band of bins that the corrections keep."""
    if corrections.band_pass:
        return Band.between(scanner, corrections.min_frequency_hz, corrections.max_frequency_hz)
    return Band.between(scanner, 0.0, None)


def bin_gains(
    scanner: Scanner, corrections: Corrections, band: Band, measured_chain: TransferFunction | None
) -> Array:
    """Return the gains (channels, bins) from the ADC's spectrum to the coil's, without the trigger shift."""
    frequencies = band.frequencies_hz
    receiver = scanner.receiver
    gains = np.ones((receiver.channels, len(frequencies)), complex)
    if corrections.peak_filter:
        gains *= ~_at_drive_peaks(scanner, corrections, frequencies)
    if corrections.receive_chain and not receiver.chain_corrected:
        chain = chain_response(receiver, measured_chain, frequencies)
        power = np.abs(chain) ** 2
        floor = corrections.chain_guard**2 * power.max(axis=1, keepdims=True)
        gains *= chain.conj() / np.maximum(power, np.maximum(floor, np.finfo(float).tiny))
    if corrections.relaxation:
        response = scanner.particles.relaxation_response(frequencies)
        noise = corrections.relaxation_noise**2
        gains *= response.conj() * (1 + noise) / (np.abs(response) ** 2 + noise)
    if corrections.derivative:
        gains *= 2j * np.pi * frequencies * (receiver.integrator_s or _DERIVATIVE_SCALE_S)
    return gains


def delay_gains(band: Band, delay_s: float) -> Array:
    """Return the phase factors that shift samples taken `delay_s` late back to their nominal times."""
    return np.exp(-2j * np.pi * delay_s * band.frequencies_hz)


def _at_drive_peaks(scanner: Scanner, corrections: Corrections, frequencies_hz: Array) -> Array:
    reach = corrections.peak_width_hz
    if reach is None:
        reach = scanner.bin_width_hz * (0.5 if scanner.is_periodic else 2.5)
    found = np.zeros(len(frequencies_hz), bool)
    for drive in scanner.trajectory.drive_frequencies_hz:
        harmonic = np.clip(np.round(frequencies_hz / drive), 1, corrections.peak_harmonics)
        found |= np.abs(frequencies_hz - harmonic * drive) <= max(reach, scanner.bin_width_hz / 2)
    return found
