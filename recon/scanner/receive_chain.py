"""The response of the electronics between coil and ADC."""

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Receiver
from recon.scanner.transfer_function import TransferFunction


def chain_response(receiver: Receiver, measured: TransferFunction | None, frequencies_hz: Array) -> Array:
    """Return the measured times the modelled gain (channels, frequencies), without the integrator."""
    response = np.ones((receiver.channels, len(frequencies_hz)), complex)
    if measured is not None:
        response *= measured.at(frequencies_hz)
    if receiver.high_pass_hz:
        response *= 1j * frequencies_hz / (receiver.high_pass_hz + 1j * frequencies_hz)
    if receiver.resonance_hz:
        detuning = frequencies_hz / receiver.resonance_hz
        response /= 1 - detuning**2 + 1j * detuning / receiver.quality
    return response


def induction_response(receiver: Receiver, frequencies_hz: Array) -> Array:
    """Return the gain from the moment, in units of its saturation value, to volts before the chain."""
    if receiver.integrator_s:
        return np.where(frequencies_hz > 0, receiver.sensitivity_v_s / receiver.integrator_s + 0j, 0)
    return 2j * np.pi * frequencies_hz * receiver.sensitivity_v_s
