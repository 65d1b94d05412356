"""The digitizer and the robot, working together at one position after another."""

import time
from typing import Self

import numpy as np

from app.loop.driver import DriveMonitor, Driver
from app.loop.source import Source, create_digitizer, with_device_gains
from app.loop.status import StatusBoard
from config import Settings, change
from recon.calibration.averaging import Averager
from recon.calibration.journal import BACKGROUND, Entry
from recon.calibration.plan import Plan
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from scanner_drivers.digitizer import Digitizer, DigitizerError, Fault, SimulatedBore
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from scanner_drivers.robot.grbl import GrblRobot
from scanner_drivers.robot.protocol import Check, Robot
from scanner_drivers.robot.workspace import check_workspace
from scanner_drivers.simulation.robot import SimulatedRobot
from scanner_drivers.waiting import GLANCE_S, Deadline

_MOST_RUNS = 10


class Rig:
    """The constructor checks every position, and touches nothing. The drive runs only within `acquire`."""

    def __init__(
        self, settings: Settings, plan: Plan, check: Check, drive: DriveMonitor | None = None
    ) -> None:
        self._drive = drive or DriveMonitor(StatusBoard())
        self._settings, self._plan, self._check = settings.replace(scanner=plan.scanner), plan, check
        self._positions_m, self._offsets_t = plan.grid.positions(), plan.offset_fields
        self._digitizer: Digitizer | None = None
        self._robot: Robot | None = None
        self._simulated_robot: Robot | None = None
        self._voxel = BACKGROUND
        self.is_simulated = False
        self._sets_offsets = plan.has_offsets and isinstance(settings.digitizer, RedPitayaSettings)
        if self._sets_offsets:
            for voxel in plan.voxels:
                self._with_offset(voxel)
        check_workspace(
            settings.robot, np.zeros((1, 3)) if plan.has_offsets else self._positions_m[plan.voxels]
        )

    def open(self) -> None:
        digitizer = create_digitizer(self._settings)
        if not isinstance(digitizer, SimulatedBore):
            self._check_real_scanner()
        self.is_simulated = self._connect(digitizer, self._settings)
        if self.is_simulated and isinstance(digitizer, SimulatedBore):
            # Beside a real robot too, which can so be tried out with no scanner.
            self._simulated_robot = SimulatedRobot(digitizer)
        else:
            self._check_real_scanner()
        if self._settings.robot.kind == "grbl":
            self._robot = GrblRobot(self._settings.robot)
        for robot in self._robots:
            robot.open(self._check)

    def go_to(self, voxel: int) -> None:
        """A voxel, or `BACKGROUND`."""
        if voxel == BACKGROUND:
            for robot in self._robots:
                robot.park(self._check)
        else:
            x, y, z = self._positions_m[voxel].tolist()
            if self._robot:
                self._robot.move_to((0.0, 0.0, 0.0) if self._plan.has_offsets else (x, y, z), self._check)
            if self._simulated_robot:
                # In the simulator's linear selection field, that position is the offset field.
                self._simulated_robot.move_to((x, y, z), self._check)
        if self._sets_offsets and self._digitizer and voxel != self._voxel:
            self._digitizer.close()
            settings = self._settings if voxel == BACKGROUND else self._with_offset(voxel)
            self._connect(create_digitizer(settings), settings)
        self._voxel = voxel
        if self._robot:
            # A scanner that runs by itself may hand over the frame that is under way when it is asked.
            self.wait(self._plan.scanner.duration_s)

    def acquire(self, visit: int) -> tuple[Entry, Array]:
        """The mean of enough frames. Those that get lost on the way are taken again."""
        assert self._digitizer is not None
        averager, wanted = self._averager, self._settings.calibration.averages
        began_s, clipped, lost = time.time(), 0, 0
        for _ in range(_MOST_RUNS):
            if (missing := int(wanted - averager.counts.min()) * len(averager.counts)) <= 0:
                break
            self._digitizer.start(missing)
            numbers = []
            for _ in range(missing):
                frame = self._read(self._digitizer)
                averager.add(frame)
                numbers.append(frame.number)
                clipped += frame.is_clipped
            self._digitizer.stop()
            lost += max(0, numbers[-1] - numbers[0] + 1 - missing)
        if averager.counts.min() < wanted:
            raise DigitizerError(
                Fault.BAD_DATA, "One slice of the sweep keeps getting lost. Scan more slowly."
            )
        if clipped and not self._settings.calibration.allow_clipping:
            raise InputError(
                f"The ADC clipped in {clipped} frames, which would spoil the matrix. Widen its range or use "
                "a smaller sample; or set calibration.allow_clipping."
            )
        middle_s = (began_s + time.time()) / 2
        return Entry(self._voxel, visit, middle_s, int(averager.counts.sum()), clipped, lost), averager.take()

    def wait(self, seconds: float) -> None:
        deadline = Deadline(seconds)
        while not deadline.passed:
            self._check()
            time.sleep(min(GLANCE_S, deadline.left_s))

    def close(self) -> None:
        if self._digitizer:
            self._digitizer.close()
        for robot in self._robots:
            robot.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def _robots(self) -> list[Robot]:
        return [robot for robot in (self._robot, self._simulated_robot) if robot]

    def _connect(self, digitizer: Digitizer, settings: Settings) -> bool:
        self._digitizer = Driver(Source(settings), self._drive, digitizer)
        device = self._digitizer.open()
        scanner = with_device_gains(settings, device).scanner
        self._averager = Averager(scanner, self._plan.band, settings.recon.corrections.trigger_shift_s)
        return device.simulated

    def _read(self, digitizer: Digitizer) -> Frame:
        while True:
            self._check()
            if frame := digitizer.read(GLANCE_S):
                return frame

    def _check_real_scanner(self) -> None:
        kind = self._settings.digitizer.kind
        if self._settings.robot.kind == "simulated":
            raise InputError(
                f"The simulated robot cannot move the sample of this '{kind}' digitizer, so every position "
                'would give the same signal. Describe the real robot in [robot], with kind = "grbl". '
                "To rehearse, use the simulated scanner: --set digitizer.kind=simulated."
            )
        if self._plan.has_offsets and not self._sets_offsets:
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
