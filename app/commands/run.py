"""`fieldfree run`"""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from app.commands import options
from app.headless import run_to_end, summary, write_report
from app.loop import Runner
from app.recording.recorder import Recorder
from app.recording.recording import Recording
from app.terminal import complain, progress_display, say
from recon.errors import InputError
from recon.files import check_output
from recon.progress import Progress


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
    replay: options.ReplayFile = None,
    system_matrix: options.SystemMatrix = None,
    method: options.Method = None,
    relative_lambda: options.Lambda = None,
    min_frequency: options.MinFrequency = None,
    max_frequency: options.MaxFrequency = None,
    snr: options.Snr = None,
    weighting: options.Weighting = None,
    nonnegative: options.Nonnegative = False,
) -> None:
    """Image without a window, until Ctrl-C or for N frames."""
    chosen = options.recon_overrides(
        system_matrix, method, relative_lambda, min_frequency, max_frequency, snr, weighting, nonnegative
    )
    request = options.Request(config, assignments, chosen)
    if notes and not record:
        raise InputError("--notes are stored with a recording. Add --record OUT.mdf.")
    if record and report and report.suffix.lower() == ".mdf":
        raise InputError(f"The report {report} could replace a recording. Give it the ending .json.")
    with request.opened(replay) as (settings, player):
        if report:
            check_output(report, request.inputs(settings, replay))
        if player:
            player.loops = frames is not None
        with Runner(settings, player) as runner:
            recorder = Recorder(runner)
            recording = recorder.start(record, notes, frames) if record else None
            try:
                if recording and recording.path != record:
                    say(f"{record} is taken, so this recording is {recording.path}.")
                with progress_display() as progress, suppress(KeyboardInterrupt):
                    run_to_end(runner, frames, partial(_watch, runner, recording, progress))
            finally:
                try:
                    runner.close()
                finally:
                    recorder.close()
                if recording:
                    (complain if recording.failure else say)(recording.outcome)
                figures = runner.tally.report(recorder.frames_recorded)
                if report:
                    write_report(report, figures)
        say(summary(figures))
    if recording and recording.failure:
        raise Exit(1)


def _watch(runner: Runner, recording: Recording | None, progress: Progress, label: str, done: float) -> None:
    """With nobody to look at the images, a run has no use once its recording has failed."""
    if recording and recording.failure:
        runner.stop()
    progress(label, done)
