"""Measure a sample over drive amplitudes, or over a grid of offset fields."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import config
from app.loop import Runner
from app.loop.driver import DriveMonitor
from app.loop.source import Source
from app.workflows.spectrometer.results import Sample, samples_of
from config import Settings
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.progress import Progress, silent
from recon.files.encodings import acquisition_of
from recon.files.outputs import check_output
from recon.files.raw_data import spare_raw_data
from recon.particles.averaging import SampleAverage
from recon.particles.harmonics import HarmonicMeter
from recon.particles.offset_grid import FieldRange, OffsetGrid
from recon.scanner.spectrometer_frames import repeats_in_frame, spectrometer_of
from recon.spectrum.frame_delays import aligned_samples
from scanner_drivers.digitizer import SweepsOffsets
from scanner_drivers.simulation.digitizer import SimulatedSettings

AskOperator = Callable[[str], None]
"""Shows an instruction and returns once it is carried out. It may raise to give up."""
_Receiver = Callable[[int, Settings, bool, Frame], None]
"""Takes a run's index, its settings with the digitizer's gains, whether the holder is empty, and a frame."""
_ATTEMPTS = 3


def amplitude_series(
    settings: Settings,
    amplitudes_t: Sequence[float],
    ask: AskOperator,
    progress: Progress = silent,
    drive_monitor: DriveMonitor | None = None,
) -> list[Sample]:
    """Measure at each amplitude of the first drive, less the empty holder at that amplitude."""
    fields = spectrometer_of(settings.scanner)
    _need_coils(settings, "drive_coils", "drive amplitude")
    if min(amplitudes_t) <= 0:
        raise InputError("A drive amplitude must be above 0. Start the range higher.")
    HarmonicMeter(settings.scanner, settings.recon)  # It refuses a wrong band before any field is on.
    runs, peaks_t = [], list(fields.amplitudes_t)
    for amplitude_t in amplitudes_t:
        peaks_t[fields.driven_axes[0]] = float(amplitude_t)
        runs.append(config.change(settings, {"scanner.trajectory.amplitudes_t": list(peaks_t)}))
    empty_v: dict[tuple[int, int], tuple[Array, int]] = {}
    averages: dict[int, SampleAverage] = {}

    def receive(run: int, own: Settings, is_empty: bool, frame: Frame) -> None:
        key, gains = (run, frame.number % fields.steps), own.scanner.receiver.gains[:, None]
        total, count = empty_v.get(key, (np.zeros(1), 0))
        if is_empty:
            empty_v[key] = total + aligned_samples(frame, own.scanner) * gains, count + 1
            return
        if run not in averages:
            averages[run] = SampleAverage(HarmonicMeter(own.scanner, own.recon))
        averages[run].add(replace(frame, background=total / count / gains))

    _measure_twice(runs, receive, ask, progress, drive_monitor)
    names = (f"{amplitude_t * 1e3:.4g} mT" for amplitude_t in amplitudes_t)
    return [sample for run, name in enumerate(names) for sample in samples_of(name, averages[run])]


def offset_series(
    settings: Settings,
    ranges: Sequence[FieldRange],
    output: Path,
    ask: AskOperator,
    progress: Progress = silent,
    drive_monitor: DriveMonitor | None = None,
) -> int:
    """Measure the offsets of `ranges` along x, y and z, write a hybrid calibration, and count them."""
    grid, scanner = OffsetGrid(settings.scanner, ranges), settings.scanner
    _need_coils(settings, "focus_coils", "offset field")
    if output.suffix.lower() != ".mdf":
        raise InputError(f"A hybrid calibration is an MDF file. Name {output.with_suffix('.mdf')} instead.")
    check_output(output, settings.input_files)
    spare_raw_data(output, is_matrix=True)
    offsets_t = grid.offsets_t.tolist()
    is_stepped = _is_simulator(settings) or isinstance(Source(settings).create(), SweepsOffsets)
    changes = [{"offsets_t": offsets_t}] if is_stepped else [{"offset_t": offset} for offset in offsets_t]
    runs = [
        settings.replace(scanner=scanner.replace(trajectory=scanner.trajectory.replace(**change)))
        for change in changes
    ]

    def receive(run: int, own: Settings, is_empty: bool, frame: Frame) -> None:
        grid.add(own.scanner, frame.number % len(offsets_t) if is_stepped else run, frame, is_empty)

    start_s = time.time()
    is_simulation = _measure_twice(runs, receive, ask, progress, drive_monitor)
    averages = settings.calibration.averages * repeats_in_frame(scanner)
    grid.write(
        output,
        settings.input_files,
        is_simulation=is_simulation,
        start_s=start_s,
        acquisition=replace(acquisition_of(scanner.replace(periods=1)), averages=averages),
    )
    return len(offsets_t)


def _is_simulator(settings: Settings) -> bool:
    return isinstance(settings.digitizer, SimulatedSettings)


def _need_coils(settings: Settings, key: str, what: str) -> None:
    """Refuse a digitizer that would play the same field at every point of the series."""
    digitizer = settings.digitizer
    external = {"drive"} if key == "drive_coils" else {"static-focus", "stepped-focus"}
    is_external = external & set(getattr(digitizer, "external_fields", ()))
    if not _is_simulator(settings) and (is_external or not getattr(digitizer, key, ())):
        raise InputError(
            f"This '{digitizer.kind}' digitizer does not set the {what} in tesla. A series needs a Red "
            f"Pitaya or an NI card that plays it through digitizer.{key}."
        )


def _measure_twice(
    runs: Sequence[Settings],
    receive: _Receiver,
    ask: AskOperator,
    progress: Progress,
    drive_monitor: DriveMonitor | None,
) -> bool:
    """Take every run with the holder empty, and then with the sample. Return whether it is a simulation."""
    for run in runs:
        if not _is_simulator(run):
            Source(run).create()  # A driver refuses a field beyond its limits here, before any is played.
    with Runner(runs[0], images=False, drive_monitor=drive_monitor) as runner:
        device = runner.connect(partial(progress, "Connecting", 0.0))
        is_by_hand = not runner.has_simulated_bore
        visits = [(is_empty, index) for is_empty in (True, False) for index in range(len(runs))]
        if not is_by_hand:
            visits.sort(key=lambda visit: visit[1])
        for number, (is_empty, index) in enumerate(visits):
            label = "Measuring the empty holder" if is_empty else "Measuring the sample"
            if is_by_hand and index == 0:
                ask("Take the sample out of the holder." if is_empty else "Put the sample in the holder.")
            runner.apply(runs[index])
            runner.connect(partial(progress, label, number / len(visits)))
            if not is_by_hand:
                runner.empty_bore(is_empty)

            def report(done: float, label: str = label, number: int = number) -> None:
                progress(label, (number + done) / len(visits))

            _take_sweeps(runner, partial(receive, index, runner.settings, is_empty), report)
    return device.simulated


def _take_sweeps(runner: Runner, receive: Callable[[Frame], None], report: Callable[[float], None]) -> None:
    """Pass on `calibration.averages` frames of every step. Lost frames are taken again."""
    options, steps = runner.settings.calibration, runner.settings.scanner.trajectory.steps
    missing, clipped = np.full(steps, options.averages), []

    def take(frame: Frame) -> None:
        if frame.is_clipped and not options.allow_clipping:
            clipped.append(frame.number)
        elif missing[frame.number % steps]:
            missing[frame.number % steps] -= 1
            receive(frame)

    def check() -> None:
        if clipped:
            raise InputError(
                "The ADC clipped, which makes false harmonics. Use less tracer, less gain or a weaker drive, "
                "or set calibration.allow_clipping."
            )
        report(1 - float(missing.mean()) / options.averages)

    for _ in range(_ATTEMPTS):
        runner.capture(int(missing.max()) * steps, take, check)
        check()
        if not missing.any():
            return
    raise InputError("So many frames were lost that some offsets have too few. Lower the sample rate.")
