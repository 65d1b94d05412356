"""The response of the electronics between coil and ADC."""

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.scanner import Receiver


def chain_response(receiver: Receiver, frequencies_hz: Array) -> Array:
    """Return the measured times the modelled gain (channels, frequencies), without the integrator."""
    response = np.ones((receiver.channels, len(frequencies_hz)), complex)
    if receiver.chain_files:
        from recon.files import read_transfer_function

        measured = read_transfer_function(receiver.chain_files).at(frequencies_hz)
        if len(measured) not in (1, receiver.channels):
            raise InputError(
                f"{receiver.chain_files[0]} describes {len(measured)} channels, but the scanner has "
                f"{receiver.channels}. Give scanner.receiver.chain_files one chain, or one for each channel."
            )
        response *= measured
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
