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
    for channel, chain in zip(response, receiver.modelled_chains, strict=True):
        channel *= modelled_chain(frequencies_hz, *chain)
    return response


def modelled_chain(
    frequencies_hz: Array, high_pass_hz: float, resonance_hz: float, quality: float, delay_s: float = 0.0
) -> Array:
    """Return the gain of a first-order high-pass, a resonance and a delay. 0 leaves a part out."""
    response = np.ones(len(frequencies_hz), complex)
    if high_pass_hz:
        response *= 1j * frequencies_hz / (high_pass_hz + 1j * frequencies_hz)
    if resonance_hz:
        detuning = frequencies_hz / resonance_hz
        response /= 1 - detuning**2 + 1j * detuning / quality
    if delay_s:
        response *= np.exp(-2j * np.pi * delay_s * frequencies_hz)
    return response


def induction_response(receiver: Receiver, frequencies_hz: Array) -> Array:
    """Return the gain from the moment, in units of its saturation value, to volts before the chain."""
    if receiver.integrator_s:
        return np.where(frequencies_hz > 0, receiver.sensitivity_v_s / receiver.integrator_s + 0j, 0)
    return 2j * np.pi * frequencies_hz * receiver.sensitivity_v_s
