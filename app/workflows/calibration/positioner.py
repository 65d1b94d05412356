"""Bring the sample to each position of a calibration, by robot or by offset fields."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from app.loop import Runner
from app.loop.source import Source
from config import Settings, change
from recon.calibration.plan import Plan
from recon.core.errors import InputError
from recon.files.calibration_journal import BACKGROUND
from scanner_drivers.digitizer import SimulatedBore, SweepsOffsets
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from scanner_drivers.robot.grbl import GrblRobot
from scanner_drivers.robot.protocol import Check, Robot
from scanner_drivers.robot.workspace import check_workspace
from scanner_drivers.simulation.digitizer import SimulatedSettings
from scanner_drivers.simulation.robot import SimulatedRobot
from scanner_drivers.waiting import GLANCE_S, Deadline


class Positioner:
    """Moves the sample between captures. The constructor checks every position and touches no device."""

    def __init__(self, settings: Settings, plan: Plan, check: Check) -> None:
        self._settings, self._plan, self._check = settings, plan, check
        self._positions_m, self._offsets_t = plan.grid.positions(), plan.offset_fields
        self._robot: Robot | None = None
        self._simulated_robot: Robot | None = None
        self._voxel = BACKGROUND
        self.sweeps = plan.has_offsets and bool(getattr(settings.digitizer, "focus_coils", ()))
        """Whether the digitizer steps through the offset fields itself, around a sample in the centre."""
        self._sets_offsets = (
            plan.has_offsets and not self.sweeps and isinstance(settings.digitizer, RedPitayaSettings)
        )
        if self.sweeps:
            self._check_sweep()
        if self._sets_offsets:
            for voxel in plan.voxels:
                self._with_offset(voxel)
        check_workspace(
            settings.robot, np.zeros((1, 3)) if plan.has_offsets else self._positions_m[plan.voxels]
        )

    def _check_sweep(self) -> None:
        if self._settings.calibration.offset_v_per_t:
            raise InputError(
                "digitizer.focus_coils make the offset fields, so calibration.offset_v_per_t would be "
                "ignored. Remove one of the two."
            )
        assert self._offsets_t is not None
        with closing(Source(self._settings).create()) as digitizer:
            assert isinstance(digitizer, SweepsOffsets)
            digitizer.sweep_offsets(self._offsets_t[self._plan.voxels], self._settings.calibration.averages)

    @contextmanager
    def opened(self, runner: Runner) -> Iterator[bool]:
        """Connect the runner's digitizer and home the robot. Yields whether the scanner is simulated."""
        self._runner = runner
        # Creating the plain simulator would start its process.
        is_plain = isinstance(self._settings.digitizer, SimulatedSettings)
        if not is_plain and not isinstance(Source(self._settings).create(), SimulatedBore):
            self._check_real_scanner()
        device = runner.connect(self._check)
        if runner.has_simulated_bore:
            # A real robot moves as well, so that it can be tried out without a scanner.
            self._simulated_robot = SimulatedRobot(runner)
        else:
            self._check_real_scanner()
        if self._settings.robot.kind == "grbl":
            self._robot = GrblRobot(self._settings.robot)
        with ExitStack() as stack:
            for robot in self._robots:
                stack.callback(robot.close)
                robot.open(self._check)
            yield device.simulated

    def go_to(self, voxel: int) -> None:
        """Move the sample to a voxel, or park it if that is `BACKGROUND`."""
        if voxel == BACKGROUND:
            if self.sweeps:
                self._runner.sweep_offsets(None)
            for robot in self._robots:
                robot.park(self._check)
        else:
            x, y, z = (0.0, 0.0, 0.0) if self.sweeps else self._positions_m[voxel].tolist()
            if self._robot:
                self._robot.move_to((0.0, 0.0, 0.0) if self._plan.has_offsets else (x, y, z), self._check)
            if self._simulated_robot:
                # In the simulator's linear selection field, that position is the offset field.
                self._simulated_robot.move_to((x, y, z), self._check)
        if self._sets_offsets and voxel != self._voxel:
            self._runner.apply(self._settings if voxel == BACKGROUND else self._with_offset(voxel))
            self._runner.connect(self._check)
        self._voxel = voxel
        if self._robot:
            # A free-running scanner may deliver the frame that began while the robot was still moving.
            self.wait(self._plan.scanner.duration_s)

    def wait(self, seconds: float) -> None:
        """Stay in place for this long, while checking for Stop."""
        deadline = Deadline(seconds)
        while not deadline.passed:
            self._check()
            time.sleep(min(GLANCE_S, deadline.left_s))

    @property
    def _robots(self) -> list[Robot]:
        return [robot for robot in (self._robot, self._simulated_robot) if robot]

    def _check_real_scanner(self) -> None:
        kind = self._settings.digitizer.kind
        if self._settings.robot.kind == "simulated":
            raise InputError(
                f"The simulated robot cannot move the sample of this '{kind}' digitizer, so every position "
                'would give the same signal. Describe the real robot in [robot], with kind = "grbl". '
                "To rehearse, use the simulated scanner: --set digitizer.kind=simulated."
            )
        if self._plan.has_offsets and not self._sets_offsets and not self.sweeps:
            raise InputError(
                f"A '{kind}' digitizer cannot set offset fields. Measure them with the spectrometer's own "
                "program, and give its file with --offsets."
            )

    def _with_offset(self, voxel: int) -> Settings:
        digitizer, rates = (
            self._settings.digitizer,
            np.reshape(self._settings.calibration.offset_v_per_t, (-1, 3)),
        )
        assert isinstance(digitizer, RedPitayaSettings)
        assert self._offsets_t is not None
        field_t = self._offsets_t[voxel]
        if len(rates) != len(digitizer.outputs) or (~rates.any(axis=0) & (np.abs(field_t) > 1e-9)).any():
            raise InputError(
                "Give calibration.offset_v_per_t one row for each of digitizer.outputs, with an output for "
                "each axis along which the grid needs an offset field."
            )
        outputs = [
            output.model_dump(mode="json", exclude_none=True) | {"offset_v": output.offset_v + float(volts)}
            for output, volts in zip(digitizer.outputs, rates @ field_t, strict=True)
        ]
        try:
            return change(self._settings, {"digitizer.outputs": outputs})
        except InputError as error:
            raise InputError(
                f"The offset field of {(field_t * 1e3).round(3).tolist()} mT is too much. {error}"
            ) from None
