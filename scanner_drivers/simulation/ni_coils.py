"""Drive and sense coils between an emulated NI card's outputs and inputs."""

import cmath
from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.coils.settings import DriveCoil
from scanner_drivers.coils.targets import drive_targets
from scanner_drivers.simulation.ni_card import EmulatedCard

_ERRORS = cmath.rect(1.1, 0.08), cmath.rect(0.9, -0.12), cmath.rect(0.93, 0.05)


class EmulatedCoil:
    """A drive coil that is off its calibration, with a sense coil that is right. It couples to no other."""

    def __init__(self, card: EmulatedCard, coil: DriveCoil, frequency_hz: float, error: complex) -> None:
        self.error = error
        """The true field over the one that the calibration promises."""
        self.sense_gain: complex = 1.0
        """0 makes the sense coil dead, and -1 reversed."""
        self._card, self._coil, self._frequency_hz = card, coil, frequency_hz

    def sense_volts(self, first: int, count: int, delay_s: float) -> Array:
        """Return the sense coil's voltage: two earlier outputs, weighted to give its gain and phase."""
        assert self._coil.sense
        step_rad = 2 * np.pi * self._frequency_hz / self._card.source.scanner.sample_rate_hz
        quarter = max(1, round(np.pi / 2 / step_rad))
        response = self.error / self._coil.calibration * self._coil.sense.transfer * self.sense_gain
        response *= cmath.exp(2j * np.pi * self._frequency_hz * delay_s)
        # The value that a DAC held until now stands for the signal of half a sample ago.
        taps = np.exp(-1j * step_rad * np.array([0.5, quarter + 0.5]))
        near, far = np.linalg.solve([taps.real, taps.imag], [response.real, response.imag])
        played = self._card.output_volts(first - 1 - quarter, count + quarter)[self._coil.output - 1]
        return np.asarray(near * played[quarter:] + far * played[:count])


def wire_sense_coils(card: EmulatedCard, coils: Sequence[DriveCoil]) -> list[EmulatedCoil]:
    """Connect each drive coil that has a sense coil, with an error of 7 to 10 %."""
    wired: list[EmulatedCoil] = []
    targets = drive_targets(card.source.scanner.trajectory) if coils else {}
    for coil in coils:
        if coil.sense and coil.field in targets:
            wired.append(EmulatedCoil(card, coil, targets[coil.field][0], _ERRORS[len(wired) % 3]))
            card.probes[coil.sense.input - 1] = wired[-1].sense_volts
    return wired
