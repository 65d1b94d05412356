"""Measure a spectrometer's recordings, as `fieldfree recon` does."""

import logging
from collections.abc import Sequence
from pathlib import Path

from app.loop import Runner
from app.workflows.request import Request
from app.workflows.spectrometer.results import (
    Sample,
    describe,
    notes_on,
    samples_of,
    table_paths,
    write_tables,
)
from config import Settings
from config.scans import settings_spans
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.files import open_scan
from recon.methods.registry import describe_unused, suitable_method, unused_settings
from recon.methods.spectrometer_settings import SpectrometerSettings
from recon.particles.averaging import SampleAverage
from recon.particles.harmonics import HarmonicMeter
from recon.particles.reference import reference_signal

_log = logging.getLogger(__name__)
_MOST_DESCRIBED = 12


def measure_recording(
    request: Request, path: Path, progress: Progress = silent, background: Path | None = None
) -> tuple[list[Sample], Settings]:
    """Average a recording's frames. Return them with the settings that were in force at its end."""
    with request.opened(path) as (_, replay):
        assert replay is not None
        if replay.scan.calibration is not None:
            raise InputError(f"{path} is a calibration. Give it with --system-matrix, or to fit-particles.")
        settings = settings_spans(replay.scan, request.source, *request.overrides)[-1].settings
        suitable_method(settings.scanner, settings.recon)
        average = SampleAverage(HarmonicMeter(settings.scanner, settings.recon))
        if background:
            layout = settings.recon.files.replace(background_frames=())
            with open_scan(background, layout, settings.scanner) as empty:
                replay.steps = settings.scanner.trajectory.steps
                replay.use_background(empty)
        count = len(replay.frames)
        with Runner(settings, replay, images=False) as runner:
            runner.capture(
                count, average.add, lambda: progress(f"Reading {path.name}", average.frames / count)
            )
    return samples_of(path.stem, average), settings


def with_reference(settings: SpectrometerSettings, request: Request | None = None) -> SpectrometerSettings:
    """Measure `reference_file`, if one is named, and put its signal in the file's place."""
    if settings.reference_file is None:
        return settings
    samples, _ = measure_recording(request or Request(None, None, {}), settings.reference_file)
    usable = [sample for sample in samples if sample.measured.loop and not sample.measured.offset_t.any()]
    try:
        signal = reference_signal((usable or samples)[0].measured)
    except InputError as error:
        raise InputError(f"{settings.reference_file}: {error}") from None
    return settings.replace(reference_file=None, reference_signal=signal)


def tabulate_recordings(
    request: Request, scans: Sequence[Path], output: Path, progress: Progress, background: Path | None = None
) -> list[str]:
    """Write the tables of all recordings, with the first one's reference. Return lines for the user."""
    table_paths(output, [*scans, *filter(None, [background])])
    results = [measure_recording(request, scan, progress, background) for scan in scans]
    samples, settings = [sample for own, _ in results for sample in own], results[0][1]
    for warning in describe_unused(unused_settings(settings.scanner, settings.recon)):
        _log.warning("%s", warning)
    options = with_reference(settings.recon.spectrometer, request)
    paths = write_tables(output, samples, options, request.inputs(settings, *scans, background))
    return [*report(samples, options), f"Wrote {', '.join(map(str, paths))}."]


def report(samples: Sequence[Sample], options: SpectrometerSettings) -> list[str]:
    """Log each doubt once, and return a line for each sample unless there are many."""
    for name, note in dict.fromkeys(
        (one.name, note) for one in samples for note in notes_on(one.measured, options)
    ):
        _log.warning("%s: %s", name, note)
    shown = samples if len(samples) <= _MOST_DESCRIBED else []
    return [f"{sample.name}: {', '.join(describe(sample.measured, options))}." for sample in shown]
