"""A simulated receiver on a scanner whose fields are not known."""

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.scanner import Scanner
from scanner_drivers.simulation.adc import Adc
from scanner_drivers.simulation.feedthrough import Feedthrough
from scanner_drivers.simulation.settings import SimulatorSettings


class BareReceiver:
    """The `FrameSource` without a trajectory: noise, interference, and the feedthrough of any known drive.

    With no fields there is no tracer signal, whatever lies in the bore.
    """

    def __init__(self, scanner: Scanner, settings: SimulatorSettings) -> None:
        self.scanner, self.empty = scanner, False
        self.sample_m: Vector3 | None = None
        times_s = scanner.trigger_s + np.arange(scanner.samples) / scanner.sample_rate_hz
        has_drive = bool(scanner.trajectory.drive_frequencies_hz)
        self._feedthrough = Feedthrough(scanner, settings, times_s) if has_drive else None
        self._adc = Adc(scanner, settings)

    def render(self, number: int, delay_s: float = 0.0) -> Array:
        """Simulate frame `number` as int16 (channels, samples), from `delay_s` after the trigger."""
        if self._feedthrough is None:
            return self._adc.digitize(np.zeros(self.scanner.frame_shape, np.float32), number)
        return self._adc.digitize(self._feedthrough.volts(number * self.scanner.interval_s, delay_s), number)
