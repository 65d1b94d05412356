"""What the drive leaks into the receiver, with or without tracer."""

import numpy as np

from recon.arrays import Array
from recon.scanner import Scanner
from scanner_drivers.simulation.settings import SimulatorSettings

_DRIFT_PERIOD_S = 60.0


class Feedthrough:
    """The fundamentals and second harmonics drift, as the amplifier warms; the third harmonics are steady."""

    def __init__(self, scanner: Scanner, settings: SimulatorSettings, times_s: Array) -> None:
        self._drift = settings.drift
        channels = np.arange(scanner.receiver.channels)[:, None]
        self._steady, self._drifting = np.zeros((2, len(channels), len(times_s)), np.float32)
        for index, frequency in enumerate(scanner.trajectory.drive_frequencies_hz):
            angle = 2 * np.pi * frequency * times_s + 0.7 + 1.3 * index + 2.1 * channels
            self._drifting += settings.feedthrough_v * (
                np.sin(angle) + settings.distortion * np.sin(2 * angle)
            )
            self._steady += settings.feedthrough_v * settings.distortion * np.sin(3 * angle)

    def volts(self, time_s: float) -> Array:
        level = 1 + self._drift * np.sin(2 * np.pi * time_s / _DRIFT_PERIOD_S)
        volts: Array = self._steady + np.float32(level) * self._drifting
        return volts
