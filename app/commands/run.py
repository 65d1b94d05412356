"""The `fieldfree run` command."""

import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from app.commands import options
from app.loop import Runner
from app.terminal import complain, progress_display, say
from app.workflows.headless import run_to_end, summary, take_background, write_report
from app.workflows.live import LiveScanner
from app.workflows.navigation import optional_server, tip_followed
from app.workflows.recording.recording import Recording
from app.workflows.request import imaging_request
from app.workflows.signals import Signals, describe_readings
from config.sources import warn_if_not_subtracted
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.files.outputs import check_output
from scanner_drivers.digitizer import Origin


def command(
    config: options.Config = None,
    assignments: options.Set = None,
    frames: options.Frames = None,
    report: options.Report = None,
    record: Annotated[
        Path | None,
        Option("--record", metavar="OUT.mdf", help="Keep the raw frames. A name that is taken is numbered."),
    ] = None,
    notes: Annotated[str, Option("--notes", metavar="TEXT", help="Stored with the recording.")] = "",
    background_frames: Annotated[
        int | None,
        Option(
            "--take-background",
            metavar="N",
            min=1,
            help="First average N frames, rounded up to whole sweeps, and subtract them.",
        ),
    ] = None,
    pause: Annotated[
        bool, Option("--pause", help="Wait for Enter after that background, to put the sample in.")
    ] = False,
    replay: options.ReplayFile = None,
    system_matrix: options.SystemMatrix = None,
    method: options.Method = None,
    relative_lambda: options.Lambda = None,
    min_frequency: options.MinFrequency = None,
    max_frequency: options.MaxFrequency = None,
    snr: options.Snr = None,
    weighting: options.Weighting = None,
    nonnegative: options.Nonnegative = False,
    b0: options.B0 = None,
    coils: options.Coils = None,
    trajectory: options.Trajectory = None,
    igtl: options.Igtl = None,
    igtl_address: options.IgtlAddress = None,
    track: Annotated[
        Path | None, Option("--track", metavar="T.csv", help="Write the tip's position in every image here.")
    ] = None,
    select: options.Select = None,
    average: options.Average = None,
) -> None:
    """Image without a window, until Ctrl-C or for N frames."""
    request = imaging_request(
        config, replay, overrides=assignments, system_matrix=system_matrix, method=method,
        relative_lambda=relative_lambda, min_frequency_hz=min_frequency, max_frequency_hz=max_frequency,
        snr=snr, weighting=weighting, nonnegative=nonnegative or None, b0=b0, coils=coils,
        trajectory=trajectory, select=select, average=average,
    )  # fmt: skip
    if notes and not record:
        raise InputError("--notes are stored with a recording. Add --record OUT.mdf.")
    if pause and not background_frames:
        raise InputError("--pause waits after a background. Add --take-background N.")
    if replay and background_frames:
        raise InputError("A replay uses the background frames of its file. Leave out --take-background.")
    if report and report.suffix.lower() == ".mdf":
        raise InputError(f"The report {report} could replace a recording. Give it the ending .json.")
    with request.opened(replay) as (settings, player), optional_server(igtl, igtl_address) as server:
        if background_frames:
            warn_if_not_subtracted(settings, "--take-background")
        if report:
            check_output(report, request.inputs(settings, replay))
        if player:
            player.loops = frames is not None
        with (
            LiveScanner(settings, player) as scanner,
            tip_followed(scanner.runner, server, track, request.inputs(settings, replay)),
        ):
            if server:
                say(server.description)
            if record:
                scanner.record(record, notes, frames)
            runner, recording = scanner.runner, scanner.recording
            try:
                if recording and recording.path != record:
                    say(f"{record} is taken, so this recording is {recording.path}.")
                with suppress(KeyboardInterrupt):
                    if background_frames:
                        _take_background(runner, background_frames, pause)
                    with progress_display() as progress:
                        label = "Imaging" if settings.makes_image else "Acquiring"
                        run_to_end(runner, frames, partial(_watch, runner, recording, progress), label)
            finally:
                device = runner.status.device
                scanner.close()
                if recording:
                    (complain if recording.failure else say)(recording.outcome)
                figures = scanner.report()
                if report:
                    write_report(report, figures)
                if acquired := figures["frames_acquired"]:
                    say(summary(figures) + _background_hint(runner))
                if (last := runner.latest_signals) and not last.has_image:
                    for line in describe_readings(Signals(last, device).readings()):
                        say(line)
                if frames and 0 < acquired < frames:
                    complain(f"The run ended after {acquired:,} of {frames:,} frames.")
    if not acquired:
        complain("The run was stopped before its first frame.")
    if (recording and recording.failure) or (frames and acquired < frames):
        raise Exit(1)


def _take_background(runner: Runner, frames: int, pause: bool) -> None:
    with progress_display() as progress:
        take_background(runner, frames, progress)
    say("The background is taken." + " Put the sample in, and press Enter." * pause)
    if pause and not sys.stdin.readline():
        raise InputError("--pause waits for Enter, but there is no input. Use a terminal, or leave it out.")


def _background_hint(runner: Runner) -> str:
    status = runner.status
    if status.origin is not Origin.HARDWARE or status.has_background or not runner.settings.makes_image:
        return ""
    return (
        " No background was subtracted: see --take-background." * runner.settings.recon.corrections.background
    )


def _watch(runner: Runner, recording: Recording | None, progress: Progress, label: str, done: float) -> None:
    """End the run if its recording fails, since nobody is watching the images."""
    if recording and recording.failure:
        runner.stop()
    progress(label, done)
