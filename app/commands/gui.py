"""The `fieldfree gui` command."""

import importlib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from app.commands import options
from app.loop import Runner
from app.terminal import complain, say
from app.window.shell.demo import run_demo
from app.window.shell.screen import why_no_window
from app.workflows.headless import summary, write_report
from app.workflows.igtl.server import IgtlServer
from app.workflows.navigation import optional_server, tip_followed
from app.workflows.request import imaging_request
from config.preset_list import DEFAULT_PRESET
from config.sources import warn_of_unused_by_source
from recon.core.errors import InputError
from recon.files.outputs import check_output
from recon.files.raw_data import spare_raw_data
from scanner_drivers.digitizer import Origin
from scanner_drivers.simulation.digitizer import SimulatedSettings


def command(
    config: options.Config = None,
    assignments: options.Set = None,
    frames: options.Frames = None,
    report: options.Report = None,
    screenshot: Annotated[
        Path | None, Option("--screenshot", metavar="P.png", help="Save the window's picture as it closes.")
    ] = None,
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
    select: options.Select = None,
    average: options.Average = None,
) -> None:
    """Open the window. A simulation or a replay starts at once; hardware waits for Start."""
    request = imaging_request(
        config, replay, overrides=assignments, system_matrix=system_matrix, method=method,
        relative_lambda=relative_lambda, min_frequency_hz=min_frequency, max_frequency_hz=max_frequency,
        snr=snr, weighting=weighting, nonnegative=nonnegative or None, b0=b0, coils=coils,
        trajectory=trajectory, select=select, average=average,
    )  # fmt: skip
    with request.opened(replay) as (settings, player), optional_server(igtl, igtl_address) as server:
        warn_of_unused_by_source(settings, [replay])
        _check_outputs(report, screenshot, request.inputs(settings, replay))
        obstacle = why_no_window()
        if obstacle and not player and settings.digitizer.origin is Origin.HARDWARE:
            raise InputError(f"{obstacle} To image on hardware without a window, use `fieldfree run`.")
        if not obstacle:
            # Before any thread starts: PySide6 aborts if another thread imports a module while it loads.
            _load("PySide6.QtCore")
        if server:
            say(server.description)
        if player:
            player.paced, player.loops = not obstacle, True
        runner, figures, failure = Runner(settings, player, views=not obstacle), None, None
        if not obstacle:
            # A cached matrix may be loaded before the window is built, and would then get no preview.
            runner.let_signals_run_ahead()
        try:
            with runner, suppress(KeyboardInterrupt):
                if obstacle:
                    say(f"{obstacle} Running for a few seconds without one.")
                    with tip_followed(runner, server, None):
                        run_demo(runner, frames, screenshot)
                else:
                    source = config or DEFAULT_PRESET
                    figures, failure = _open_window(runner, source, frames, screenshot, server)
        finally:
            figures = figures or runner.tally.report()
            if report:
                write_report(report, figures)
    if failure:
        raise failure
    if frames or obstacle:
        say(summary(figures))


def _check_outputs(report: Path | None, screenshot: Path | None, inputs: list[Path]) -> None:
    if screenshot and screenshot.suffix.lower() != ".png":
        raise InputError(f"--screenshot {screenshot} does not end in .png. Give it that ending.")
    if report and screenshot and report.resolve() == screenshot.resolve():
        raise InputError(f"--report and --screenshot both name {report}. Give each a file of its own.")
    for path in filter(None, (report, screenshot)):
        check_output(path, inputs)
        spare_raw_data(path)


def _load(module: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError as error:
        complain(f"Qt cannot be loaded ({error}). `python run.py` installs or names what is missing.")
        raise Exit(1) from error


def _open_window(
    runner: Runner, source: str, frames: int | None, screenshot: Path | None, server: IgtlServer | None
) -> tuple[dict[str, Any], BaseException | None]:
    if not runner.replay and isinstance(runner.settings.digitizer, SimulatedSettings):
        # The simulator starts up and scans its empty bore while the window is built.
        runner.take_background()
    _load("PySide6.QtWidgets")
    from app.window.shell.application import show_window

    return show_window(runner, source, frames, screenshot, server)
