"""A field-free-point scanner with a phantom in its bore."""

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.cache import Arrays, cached
from recon.files.receive_chain import measured_chain
from recon.scanner import Scanner
from recon.scanner.signal import SignalModel
from recon.scanner.trajectory import point_trajectory
from recon.xspace.geometry import resolution_m
from scanner_drivers.simulation.adc import Adc
from scanner_drivers.simulation.feedthrough import Feedthrough
from scanner_drivers.simulation.phantoms import create_phantom
from scanner_drivers.simulation.phantoms.phantom import Region
from scanner_drivers.simulation.settings import SimulatorSettings

# The positions of the magnetic contamination, in units of the field of view.
_DIRT = np.array([[0.31, -0.33, 0.1], [-0.22, 0.36, -0.2]])
# When unpaced, this many frames share one signal and differ only in noise, or the simulator would limit the
# frame rate.
_FREE_RUNNING_HOLD = 10
# Drifting phases move in such steps, since each needs the fixed parts' moments anew.
_DRIFT_STEP_RAD = 5e-4


class PointScanner:
    """The `FrameSource` of a field-free-point scanner.

    The fixed parts' moments are computed once, so a frame costs a weighted sum and the moving points.
    """

    def __init__(self, scanner: Scanner, settings: SimulatorSettings) -> None:
        self.scanner = scanner
        self.empty = False
        self.sample_m: Vector3 | None = None
        self._amount = settings.amount
        self._hold = 1 if settings.paced or scanner.trajectory.steps > 1 else _FREE_RUNNING_HOLD
        self._held: tuple[object, Array] | None = None
        trajectory = point_trajectory(scanner.trajectory, "Simulation")
        widths = resolution_m(scanner, trajectory)[np.array(trajectory.extent_m) > 0]
        region = Region(trajectory.extent_m, trajectory.center_m, float(widths.max()))
        self._phantom = create_phantom(region, settings)
        self._model = model = SignalModel(scanner, measured_chain(scanner.receiver))
        self._adc = Adc(scanner, settings, model.stride)
        self._feedthrough = Feedthrough(scanner, settings, model.times_s[: model.samples + 2 * model.lead])
        parts = self._phantom.parts

        def build() -> Arrays:
            steps = range(trajectory.steps)
            return {
                "moments": np.array([[model.moments(p.points_m, p.amounts, n) for p in parts] for n in steps])
            }

        key = [*scanner.cache_key, *(array for part in parts for array in (part.points_m, part.amounts))]
        self._parts = np.array(cached("phantom", key, build)["moments"])
        # The dirt is fixed in the bore, so it looks different from each slice.
        self._specks = region.place(_DIRT), settings.background * np.array([0.6, 0.4])
        self._dirt = [model.moments(*self._specks, step) for step in range(trajectory.steps)]
        self._phase_drift, self._turn_rad = settings.phase_drift_rad_per_s, 0.0
        self._stale_steps: set[int] = set()
        # Plan and compile now, not in the first paced frame.
        self.render(0)

    def hold_signal(self, frames: int) -> None:
        """From now on, compute the physics at most once in this many frames. A sweep's steps never share."""
        if self.scanner.trajectory.steps == 1:
            self._hold = max(self._hold, frames)

    def render(self, number: int, delay_s: float = 0.0) -> Array:
        """Simulate frame `number` as int16 (channels, samples), sampled `delay_s` late."""
        held_number = number - number % self._hold
        state = held_number, delay_s, self.empty, self.sample_m is not None and tuple(self.sample_m)
        if self._held is None or self._held[0] != state:
            self._held = state, self._volts(held_number, delay_s)
        return self._adc.digitize(self._held[1], number, self._model.lead)

    def _volts(self, number: int, delay_s: float) -> Array:
        time_s, step = number * self.scanner.interval_s, number % self.scanner.trajectory.steps
        self._follow_drift(time_s, step)
        moments = self._dirt[step] + (0 if self.empty else self._tracer(time_s, step))
        return np.asarray(self._model.volts(moments, delay_s) + self._feedthrough.volts(time_s, delay_s))

    def _follow_drift(self, time_s: float, step: int) -> None:
        """Bring the model, and this step's fixed parts and dirt, to the drives' phases at that time."""
        turn_rad = round(self._phase_drift * time_s / _DRIFT_STEP_RAD) * _DRIFT_STEP_RAD
        if turn_rad != self._turn_rad:
            self._model.turn_drives(turn_rad)
            self._turn_rad, self._stale_steps = turn_rad, set(range(len(self._dirt)))
        if step in self._stale_steps:
            self._stale_steps.remove(step)
            self._dirt[step] = self._model.moments(*self._specks, step)
            for moments, part in zip(self._parts[step], self._phantom.parts, strict=True):
                moments[...] = self._model.moments(part.points_m, part.amounts, step)

    def _tracer(self, time_s: float, step: int) -> Array:
        if self.sample_m is not None:
            return self._model.moments(np.array([self.sample_m]), np.ones(1), step)
        levels = (self._amount * self._phantom.levels(time_s)).astype(np.float32)
        moments = np.tensordot(levels, self._parts[step], 1)
        moving = self._phantom.moving(time_s)
        if len(moving.amounts):
            moments += self._model.moments(moving.points_m, self._amount * moving.amounts, step)
        return moments
