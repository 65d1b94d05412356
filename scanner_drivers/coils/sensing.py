"""Measure the drive fields from the sense coils' voltages, and recognise a faulty sense coil."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from scanner_drivers.coils.settings import DriveCoil
from scanner_drivers.digitizer import DigitizerError, Fault

_LONGEST_FIT = 2**16
_MOST_DISTORTION = 0.05
"""Clipping that leaves this much beside the sines has taken about as much off their amplitude."""
_MOST_TURN_RAD = math.pi / 3


@dataclass(frozen=True)
class Sensed:
    """One frame's worth of samples from the sense coils.

    Parameters
    ----------
    volts : ndarray
        (sense coils, scanner.samples), in the order of `Regulator.sense_inputs`.
    start_s : float
        The time of the first sample, on the clock on which the sines have their phases at 0.
    clipped : sequence of bool
        For each sense coil, whether the ADC reached its limits.
    """

    volts: Array
    start_s: float
    clipped: Sequence[bool]


def field_fault(message: str) -> DigitizerError:
    """Build the error for a drive field that cannot be trusted."""
    return DigitizerError(Fault.FIELD, message)


class FieldMeter:
    """Fits the drive frequencies to the voltages of `coils`, all of which have a sense coil.

    `own` gives each coil's index in `frequencies_hz`. Phasors are (frequencies, coils).
    """

    def __init__(
        self, coils: Sequence[DriveCoil], own: Array, frequencies_hz: Array, scanner: Scanner
    ) -> None:
        self._coils, self._own, self._frequencies_hz = coils, own, frequencies_hz
        self._inputs = [coil.sense.input for coil in coils if coil.sense]
        transfer = np.array([coil.sense.transfer for coil in coils if coil.sense])
        # An induced voltage rises in proportion to frequency.
        self._transfer = transfer * frequencies_hz[:, None] / frequencies_hz[own]
        self._periods = scanner.periods if scanner.is_periodic else 1
        times_s = np.arange(min(scanner.samples // self._periods, _LONGEST_FIT)) / scanner.sample_rate_hz
        angles = 2 * np.pi * frequencies_hz[:, None] * times_s
        waves = np.vstack([np.sin(angles), np.cos(angles), np.ones_like(times_s)])
        self._waves = waves.astype(np.float32)
        self._fit = (waves.T @ np.linalg.pinv(waves @ waves.T)).astype(np.float32)

    def measure(self, sensed: Sensed) -> tuple[Array, Array]:
        """Return the fields (periods, frequencies, coils) in T, and each coil's unexplained rms volts."""
        volts = np.asarray(sensed.volts, np.float32).reshape(len(self._coils), self._periods, -1)
        volts = volts[..., : len(self._fit)]
        weights, count = volts @ self._fit, len(self._frequencies_hz)
        rest_v = np.sqrt(np.mean(np.square(volts - weights @ self._waves), axis=(1, 2)))
        phasors = (weights[..., :count] + 1j * weights[..., count:-1]).transpose(1, 2, 0)
        turn = np.exp(-2j * np.pi * self._frequencies_hz * sensed.start_s)
        return phasors * turn[:, None] / self._transfer, rest_v

    def check(
        self, fields_t: Array, rest_v: Array, sensed: Sensed, expected_t: Array, plausibility: float
    ) -> None:
        """Raise `DigitizerError` unless each coil that plays is sensed much as its calibration expects.

        `expected_t` is each coil's field at its own frequency, and 0 for one that is silent.
        """
        for index in np.flatnonzero(expected_t).tolist():
            coil, own = self._coils[index], self._own[index]
            name = f"The sense coil of drive coil {coil.field} (input {self._inputs[index]})"
            ratio = fields_t[own, index] / expected_t[index]
            size, turn_rad = abs(ratio), float(np.angle(ratio))
            signal_v = np.linalg.norm(fields_t[:, index] * self._transfer[:, index]) / math.sqrt(2)
            is_plausible = abs(size - 1) <= plausibility and abs(turn_rad) <= _MOST_TURN_RAD
            if sensed.clipped[index]:
                raise field_fault(f"{name} is clipped by the ADC. Attenuate it, and correct sense.v_per_t.")
            if not is_plausible and (other := self._swapped_with(index, fields_t, expected_t)) is not None:
                raise field_fault(
                    f"{name} seems swapped with that of {self._coils[other].field} (input "
                    f"{self._inputs[other]}), to judge by their fields. Exchange their cables or sense.input."
                )
            if size < 0.2:
                raise field_fault(
                    f"{name} is dead, or the amplifier is off: it shows {size:.1%} of the expected field. "
                    "Check both, and their cables."
                )
            if abs(turn_rad) > math.pi - _MOST_TURN_RAD:
                raise field_fault(
                    f"{name} or the drive coil is reversed: the field is {math.degrees(turn_rad):.0f} "
                    "degrees from the expected phase. Turn the leads round, or correct phase_rad."
                )
            if rest_v[index] > _MOST_DISTORTION * signal_v:
                raise field_fault(
                    f"{name} is clipped, noisy or loose: {rest_v[index] / signal_v:.0%} of its signal is no "
                    "drive frequency. Check its cable and preamplifier, and the power amplifier."
                )
            if not is_plausible:
                raise field_fault(
                    f"{name} shows {size:.0%} of the expected field, {math.degrees(turn_rad):.0f} degrees "
                    "from the expected phase. Check the coils, then v_per_t and phase_rad of both."
                )

    def _swapped_with(self, index: int, fields_t: Array, expected_t: Array) -> int | None:
        """Return the other sense coil that carries this one's voltage, or whose voltage this one carries."""
        own = self._own[index]
        ratios = fields_t[own] * self._transfer[own] / (expected_t[index] * self._transfer[own, index])
        strengths = np.abs(ratios)
        # Of two coils with one frequency, only the phase tells which is which.
        shares_frequency = (self._own == own) & (expected_t != 0)
        strengths[shares_frequency & (np.abs(np.angle(ratios)) > _MOST_TURN_RAD)] = 0
        other = int(strengths.argmax())
        if other != index and strengths[other] > 0.5:
            return other
        volts = np.abs(fields_t[:, index] * self._transfer[:, index])
        for other in np.flatnonzero((expected_t != 0) & (self._own != own)).tolist():
            if volts[self._own[other]] > 0.5 * abs(
                expected_t[other] * self._transfer[self._own[other], other]
            ):
                return other
        return None
