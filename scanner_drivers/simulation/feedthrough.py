"""Direct feedthrough of the drive field into the receiver."""

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from scanner_drivers.simulation.settings import SimulatorSettings

_DRIFT_PERIOD_S = 60.0


class Feedthrough:
    """Simulates feedthrough. Fundamentals and second harmonics drift; third harmonics are steady."""

    def __init__(self, scanner: Scanner, settings: SimulatorSettings, times_s: Array) -> None:
        self._drift, self._phase_drift = settings.drift, settings.phase_drift_rad_per_s
        drives = np.array(scanner.trajectory.drive_frequencies_hz)
        harmonics, index = np.tile([1, 2, 3], len(drives)), np.repeat(np.arange(len(drives)), 3)
        self._harmonics = harmonics
        self._rates = 2 * np.pi * harmonics * drives[index]
        self._phases = harmonics * (0.7 + 1.3 * index + 2.1 * np.arange(scanner.receiver.channels)[:, None])
        amplitudes = settings.feedthrough_v * np.where(harmonics == 1, 1, settings.distortion)
        self._amplitudes = np.array([amplitudes * (harmonics == 3), amplitudes * (harmonics < 3)])[:, None]
        angles = self._rates[:, None] * times_s
        self._waves = np.vstack([np.sin(angles), np.cos(angles)]).astype(np.float32)
        self._on_time = self._steady_and_drifting(0.0)

    def _steady_and_drifting(self, delay_s: float, turn_rad: float = 0.0) -> Array:
        phases = self._phases + self._rates * delay_s + self._harmonics * turn_rad
        weights = np.concatenate(
            [self._amplitudes * np.cos(phases), self._amplitudes * np.sin(phases)], axis=2
        )
        parts: Array = weights.astype(np.float32) @ self._waves
        return parts

    def volts(self, time_s: float, delay_s: float = 0.0) -> Array:
        """Return the feedthrough (channels, times) of the frame at `time_s`, sampled `delay_s` late."""
        turn_rad = self._phase_drift * time_s
        steady, drifting = (
            self._steady_and_drifting(delay_s, turn_rad) if delay_s or turn_rad else self._on_time
        )
        level = 1 + self._drift * np.sin(2 * np.pi * time_s / _DRIFT_PERIOD_S)
        volts: Array = steady + np.float32(level) * drifting
        return volts
