"""Measure a system matrix position by position, resuming from its journal if there is one."""

import json
import math
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from time import monotonic
from typing import Any

import config
from app.loop import Runner
from app.loop.driver import DriveMonitor
from app.workflows.calibration.positioner import Positioner
from app.workflows.calibration.sampling import Sampler
from app.workflows.calibration.sweeping import OffsetSweep
from app.workflows.mismatches import for_resuming
from recon.calibration.assembly import describe_plan, write_measured
from recon.calibration.plan import Plan
from recon.calibration.route import short_route
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.files.calibration_journal import BACKGROUND, Entry, Journal
from recon.files.journaling import journal_path
from recon.files.outputs import check_output
from recon.scanner import Scanner
from scanner_drivers.digitizer import DigitizerError, Fault, Origin
from scanner_drivers.interlock.temperatures import Overheated
from scanner_drivers.waiting import GLANCE_S

# What may differ when a calibration is resumed. Records are in volts, whatever the ADC's range.
_MAY_CHANGE = (
    "settings", "simulated", "scanner.name", "scanner.frame_interval_s", "scanner.receiver.volts_per_count",
)  # fmt: skip
_LABEL_INTERVAL_S = 10.0
_SHORTEST_SWEEP_S = 60.0
_MOST_OVERHEATINGS = 3


class _PauseIsDue(Exception):
    """Ends a sweep early."""


class Measurement:
    """One measured calibration. `run` blocks, and other threads may set `paused` and read the progress.

    The progress callback is called at least every 50 ms while anything moves. It raises to stop the work.
    """

    def __init__(
        self, settings: config.Settings, plan: Plan, output: Path, inputs: Iterable[Path] = ()
    ) -> None:
        self.settings, self.plan, self.output = settings, plan, output
        self._inputs = (*inputs, *settings.input_files)
        self.paused = threading.Event()
        """Set this to pause after the present position, with the sample parked and the drive off."""
        self.done, self.total, self.resumed = 0, len(plan.voxels), 0
        self.left_s: float | None = None
        self.warnings: list[str] = []
        self._label, self._labelled_s = "", 0.0
        self._pending: dict[int, None] = {}
        """The positions that are still to be measured, in order."""
        self._cooling_due_s = math.inf
        self._coolings = 0

    def check(self) -> None:
        """Check the output and the positions without using the digitizer, so that imaging can go on."""
        check_output(self.output, self._inputs)
        if not journal_path(self.output).exists():
            check_free(self.output)
        Positioner(self.settings, self.plan, lambda: None)

    def run(self, progress: Progress, drive: DriveMonitor | None = None) -> None:
        """Measure, and write the file. `drive` is told whenever the drive is switched."""
        check_output(self.output, self._inputs)

        def check() -> None:
            progress(self._label, self.done / self.total)

        settings, self._check = self.settings.replace(scanner=self.plan.scanner), check
        self._positioner = Positioner(settings, self.plan, check)
        with Journal(journal_path(self.output), progress) as journal:
            header = self._header()
            self._check_journal(journal, header)
            if journal.entries:
                settings = for_resuming(settings, journal.header["settings"])
            measured = journal.measured
            self.done = self.resumed = len(measured)
            self._check_room(journal, header["shape"])
            route = [
                int(voxel) for voxel in short_route(self.plan.grid, self.plan.voxels) if voxel not in measured
            ]
            if route or journal.entries[-1].voxel != BACKGROUND:
                self._label = "Connecting and homing"
                check()
                with (
                    Runner(settings, images=False, drive_monitor=drive) as runner,
                    self._positioner.opened(runner) as is_simulated,
                ):
                    self._runner, self._sampler = runner, Sampler(runner, self.plan.band, check)
                    runner.keep_mains()
                    header["simulated"] = is_simulated
                    if not journal.entries:
                        journal.begin(header, header["shape"])
                    elif journal.header["simulated"] != is_simulated:
                        raise self._mismatch(journal, "digitizer: one of the two is simulated")
                    self._measure(journal, route)
            write_measured(journal, self.output, progress, self._inputs)
            if clipped := sum(entry.clipped for entry in journal.entries):
                self.warnings.append(f"The ADC clipped in {clipped:,} frames.")
            if lost := sum(entry.lost for entry in journal.entries):
                self.warnings.append(f"{lost:,} frames were lost on the way, and taken again.")
            if self._coolings:
                self.warnings.append(f"Pauses to cool, because of the thermometers: {self._coolings:,}.")
            journal.close(remove=True)

    def _measure(self, journal: Journal, route: list[int]) -> None:
        options = self.settings.calibration
        self._label = "Taking a background"
        self._take_background(journal)
        began_s = cooled_s = monotonic()
        resting_s, since_background = 0.0, 0
        self._pending = dict.fromkeys(route)
        while self._pending:
            count = len(route) - len(self._pending)
            is_hot = count > 0 and monotonic() - cooled_s >= (options.cool_every_s or math.inf)
            is_warm = bool((temperatures := self._runner.read_temperatures()) and temperatures.needs_pause)
            if is_hot or is_warm or self.paused.is_set():
                # The feedthrough changes as the coils cool, so each side of a pause has its own background.
                if since_background:
                    self._take_background(journal)
                rested_s = self._rest(options.cool_for_s if is_hot else 0.0, is_warm)
                resting_s += rested_s
                cooled_s = monotonic() if is_hot or rested_s >= options.cool_for_s else cooled_s + rested_s
                self._take_background(journal)
                since_background = 0
            elif since_background >= options.background_every:
                self._take_background(journal)
                since_background = 0
            self._estimate(count, len(route), monotonic() - began_s - resting_s)
            self._cooling_due_s = cooled_s + (options.cool_every_s or math.inf)
            self._visit(journal, next(iter(self._pending)))
            since_background += len(route) - len(self._pending) - count
        if route:
            self._take_background(journal)
        self.left_s = 0.0

    def _take_background(self, journal: Journal) -> None:
        self._visit(journal, BACKGROUND)

    def _visit(self, journal: Journal, voxel: int) -> None:
        """Measure a position or a background. If a sensor passes its limit, cool and measure it again."""
        repeats = self.settings.calibration.background_repeats if voxel == BACKGROUND else 1
        for attempt in range(_MOST_OVERHEATINGS):
            if attempt:
                self._positioner.go_to(BACKGROUND)
                self._rest(0.0, is_warm=True)
                if voxel != BACKGROUND:
                    self._take_background(journal)
            self._positioner.go_to(voxel)
            visit = len(journal.entries) + journal.damaged
            done = self.done
            try:
                if self._positioner.sweeps and voxel != BACKGROUND:
                    return self._sweep(journal)
                for _ in range(repeats):
                    self._keep(journal, *self._sampler.measure(voxel, visit))
                return None
            except Overheated as error:
                if self.done > done:  # A sweep has got on, and the next one waits until the sensor is cool.
                    return None
                reason = str(error)
        raise Overheated(
            f"{reason} That happened {_MOST_OVERHEATINGS} times at one position. Lower calibration.averages "
            "or the sensor's resume_celsius, then resume."
        )

    def _keep(self, journal: Journal, entry: Entry, spectra: Array) -> None:
        journal.add(entry, spectra)
        if entry.voxel != BACKGROUND:
            del self._pending[entry.voxel]
            self.done += 1

    def _sweep(self, journal: Journal) -> None:
        """Measure the positions up to the next background in one run, which ends early for a pause."""
        options, done = self.settings.calibration, self.done
        position_s = options.averages * self.plan.scanner.duration_s
        count = max(options.background_every, int(_SHORTEST_SWEEP_S / position_s))

        def keep(entry: Entry, spectra: Array) -> None:
            self._keep(journal, replace(entry, visit=len(journal.entries) + journal.damaged), spectra)

        def check() -> None:
            self._check()
            is_warm = (temperatures := self._runner.status.temperatures) and temperatures.needs_pause
            if self.done > done and (is_warm or self.paused.is_set() or monotonic() > self._cooling_due_s):
                raise _PauseIsDue

        with suppress(_PauseIsDue):
            OffsetSweep(self._runner, self.plan, list(islice(self._pending, count))).run(keep, check)
        if self.done == done:
            raise DigitizerError(
                Fault.BAD_DATA, "Each position of the sweep lost a frame. Use a faster link."
            )

    def _rest(self, cooling_s: float, is_warm: bool) -> float:
        began_s = monotonic()
        self._runner.rest(is_cooling=is_warm or cooling_s > 0)
        self._coolings += is_warm
        while is_warm and (readings := self._runner.read_temperatures()) and (warm := readings.still_warm):
            self._label = f"Cooling until '{warm[0].name}' is at {warm[0].resumes_at_celsius:g} °C"
            self._positioner.wait(GLANCE_S)
        self._label = f"Cooling for {duration_text(cooling_s)}"
        self._positioner.wait(cooling_s)
        self._label = "Paused"
        while self.paused.is_set():
            self._positioner.wait(GLANCE_S)
        self._label = "Taking a background"
        return monotonic() - began_s

    def _estimate(self, count: int, total: int, working_s: float) -> None:
        options = self.settings.calibration
        if count:
            work_s = working_s / count * (total - count)
            self.left_s = work_s + work_s // (options.cool_every_s or math.inf) * options.cool_for_s
        # Change the label seldom, because a terminal's log gets a line for each.
        if "left" not in self._label or monotonic() - self._labelled_s > _LABEL_INTERVAL_S:
            self._label = "Measuring" + (f", about {duration_text(self.left_s)} left" if self.left_s else "")
            self._labelled_s = monotonic()

    def _header(self) -> dict[str, Any]:
        settings, scanner = self.settings, self.plan.scanner
        rows = scanner.periods * scanner.receiver.channels * len(self.plan.band.bins)
        return describe_plan(self.plan) | {
            "shape": (rows, scanner.trajectory.steps),
            "averages": settings.calibration.averages,
            "offset_v_per_t": settings.calibration.offset_v_per_t,
            "trigger_shift_s": settings.recon.corrections.trigger_shift_s,
            "robot": settings.robot.model_dump(mode="json", include={"kind", "origin_m", "axes"}),
            "simulated": settings.digitizer.origin is Origin.SIMULATION,
            "settings": config.dumps(settings),
        }

    def _check_journal(self, journal: Journal, header: dict[str, Any]) -> None:
        if not journal.entries:
            check_free(self.output)
            return
        # Keys that were added since the journal was begun had their defaults then.
        scanner = Scanner.model_validate(journal.header["scanner"]).model_dump(mode="json")
        before = dict(_leaves(journal.header | {"scanner": scanner}))
        now = dict(_leaves(json.loads(json.dumps(header))))
        for key, value in now.items():
            if key not in _MAY_CHANGE and before.get(key) != value:
                values = "" if key == "pattern" else f": {before.get(key)}, not {value}"
                raise self._mismatch(journal, key + values)
        if journal.damaged:
            self.warnings.append(f"{journal.damaged} damaged records of {journal.path.name} were left out.")

    def _mismatch(self, journal: Journal, what: str) -> InputError:
        return InputError(
            f"{journal.path} holds {len(journal.measured):,} positions, measured with another {what}. "
            "Resume with the same settings, choose another output, or delete that file to start again."
        )

    def _check_room(self, journal: Journal, shape: tuple[int, int]) -> None:
        options = self.settings.calibration
        records = self.total + (self.total // options.background_every + 2) * options.background_repeats
        needed = 8 * shape[0] * shape[1] * (2 * records - len(journal.entries))
        if needed > (free := shutil.disk_usage(self.output.parent).free):
            raise InputError(
                f"The journal and {self.output} need {needed / 1e9:.3g} GB more, and {free / 1e9:.3g} GB are "
                "free. Make room, or store a narrower band."
            )


def check_free(output: Path) -> None:
    """Raise `InputError` if the output exists, since a calibration must not be overwritten."""
    if output.exists():
        raise InputError(f"{output} exists, and may have taken hours. Delete it, or choose another name.")


def finish_early(output: Path, progress: Progress) -> tuple[int, int, int]:
    """Write the positions measured so far, and keep the journal.

    Returns the numbers of positions that were written, that were planned, and that the grid has.
    """
    path = journal_path(output)
    if not path.is_file():
        raise InputError(f"There is no {path}. Name the output of a calibration that was stopped.")
    with Journal(path, progress) as journal:
        write_measured(journal, output, progress)
        return (
            len(journal.measured),
            len(journal.header["pattern"]),
            math.prod(journal.header["grid"]["size"]),
        )


def duration_text(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def _leaves(document: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in document.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
