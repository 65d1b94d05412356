"""A scanner whose static field changes from one period of a frame to the next."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.fft

from recon.core.arrays import Array, Vector3
from recon.files.receive_chain import measured_chain
from recon.scanner import Scanner
from recon.scanner.signal import SignalModel
from scanner_drivers.simulation.adc import Adc
from scanner_drivers.simulation.feedthrough import Feedthrough
from scanner_drivers.simulation.phantoms.phantom import Cloud, Phantom, Region
from scanner_drivers.simulation.settings import SimulatorSettings

# Where the dirt sits in the bore, in units of the field of view.
_DIRT = np.array([[0.31, -0.33, 0.1]])


class PeriodScanner(ABC):
    """Base class of simulators that map each period's tracer to other positions in one `steady` scanner.

    The fields change at once between two periods, and stand still within one.
    """

    def __init__(
        self, scanner: Scanner, settings: SimulatorSettings, steady: Scanner, region: Region, phantom: Phantom
    ) -> None:
        self.scanner = scanner
        self.empty = False
        self.sample_m: Vector3 | None = None
        self._amount, self._phantom = settings.amount, phantom
        # Only a line's phase drifts, and with its single drive that is a shift in time.
        self._time_drift = settings.phase_drift_rad_per_s / (
            2 * np.pi * max(scanner.trajectory.drive_frequencies_hz)
        )
        self._model = SignalModel(steady, measured_chain(steady.receiver))
        self._adc = Adc(scanner, settings)
        times_s = scanner.trigger_s + np.arange(scanner.samples) / scanner.sample_rate_hz
        self._feedthrough = Feedthrough(scanner, settings, times_s)
        steps = range(scanner.trajectory.steps)
        self._parts = np.array([[self._moments(part, step) for part in phantom.parts] for step in steps])
        dirt = Cloud(region.place(_DIRT), np.array([settings.background]))
        self._dirt = [self._moments(dirt, step) for step in steps]

    @abstractmethod
    def in_steady_scanner(self, points_m: Array, period: int) -> Array:
        """Return where points would see the same field in the steady scanner. Periods count across steps."""

    def render(self, number: int, delay_s: float = 0.0) -> Array:
        """Simulate frame `number` as int16 (channels, samples), sampled `delay_s` late."""
        scanner, steady = self.scanner, self._model.scanner
        time_s, step = number * scanner.interval_s, number % scanner.trajectory.steps
        moments = self._dirt[step] + (0 if self.empty else self._tracer(time_s, step))
        spectrum = self._model.spectrum(moments) * self._model.stride
        shift_s = delay_s + self._time_drift * time_s
        spectrum *= np.exp(2j * np.pi * shift_s * steady.bin_width_hz * np.arange(spectrum.shape[-1]))
        cycles = scipy.fft.irfft(spectrum, steady.samples).swapaxes(0, 1)
        volts = np.tile(cycles, scanner.period_samples // steady.samples).reshape(scanner.frame_shape)
        return self._adc.digitize(volts + self._feedthrough.volts(time_s), number)

    def _tracer(self, time_s: float, step: int) -> Array:
        if self.sample_m is not None:
            return self._moments(Cloud(np.array([self.sample_m]), np.ones(1)), step)
        moments = np.tensordot(self._phantom.levels(time_s).astype(np.float32), self._parts[step], 1)
        moving = self._phantom.moving(time_s)
        if len(moving.amounts):
            moments += self._moments(moving, step)
        return self._amount * moments

    def _moments(self, cloud: Cloud, step: int) -> Array:
        """Return a cloud's moments in one step, as (periods, channels, times)."""
        periods = range(step * self.scanner.periods, (step + 1) * self.scanner.periods)
        places = (self.in_steady_scanner(cloud.points_m, period) for period in periods)
        return np.stack([self._model.moments(points, cloud.amounts) for points in places])
