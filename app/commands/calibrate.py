"""The `fieldfree calibrate` command."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from app.commands import options
from app.terminal import complain, progress_display, quoted, say
from app.workflows.calibration.measuring import Measurement, finish_early
from app.workflows.calibration.steps import make_plan, open_components
from app.workflows.request import Request
from config import dumps
from recon.calibration.modelled import write_hybrid, write_model
from recon.calibration.plan import METHODS
from recon.core.errors import InputError
from recon.files.journaling import journal_path
from recon.files.outputs import check_output
from recon.files.pattern_file import coverage_warning, describe_size
from recon.files.raw_data import spare_raw_data
from scanner_drivers.robot.protocol import RobotError


def command(
    output: Annotated[Path, Option("-o", "--output", metavar="OUT.mdf")],
    config: options.Config = None,
    assignments: options.Set = None,
    method: Annotated[
        str | None,
        Option(
            "--method",
            metavar="robot|model|hybrid",
            help="Move a sample (the default), compute the Langevin model, or use offset fields.",
        ),
    ] = None,
    grid: Annotated[str | None, Option("--grid", metavar="X,Y,Z", help="Positions along each axis.")] = None,
    like: Annotated[Path | None, Option("--like", metavar="SM.mdf", help="Take this matrix's grid.")] = None,
    pattern: Annotated[
        Path | None, Option("--pattern", metavar="PATTERN.csv", help="Only these positions of the grid.")
    ] = None,
    samples: Annotated[
        int | None, Option("--samples", metavar="M", help="Only the pattern's first M.")
    ] = None,
    averages: Annotated[
        int | None, Option("--averages", metavar="N", help="Frames at each position.")
    ] = None,
    offsets: Annotated[
        Path | None,
        Option(
            "--offsets", metavar="SPECTROMETER.mdf", help="Hybrid: interpolate this file; measure nothing."
        ),
    ] = None,
    finish: Annotated[
        bool, Option("--finish", help="Write what a stopped calibration has so far; it can still be resumed.")
    ] = False,
) -> None:
    """Measure or compute a system matrix. After a stop or a crash, the same command resumes."""
    if finish:
        with progress_display() as progress:
            done, total, _ = finish_early(output, progress)
        say(f"Wrote {done:,} of {total:,} planned positions to {output}.")
        return
    method = method or ("hybrid" if offsets else "robot")
    if method not in METHODS:
        raise InputError(f"--method is {method!r}. Use one of {', '.join(METHODS)}.")
    if offsets and (method != "hybrid" or pattern):
        raise InputError(
            "--offsets gives a hybrid matrix of the whole grid. Leave out --method and --pattern."
        )
    chosen: dict[str, Any] = {"calibration.averages": averages, "calibration.size": grid and _size(grid)}
    request = Request(config, assignments, {key: v for key, v in chosen.items() if v is not None})
    with request.opened(None) as (settings, _):
        plan, inputs = (
            make_plan(settings, method, like, pattern, samples),
            request.inputs(settings, like, pattern),
        )
    if warning := coverage_warning(plan.grid, plan.voxels):
        complain(warning)
    if offsets or method == "model":
        check_output(output, [*inputs, *filter(None, [offsets])])
        spare_raw_data(output, is_matrix=True)
    if offsets:
        with open_components(offsets, settings) as spectrometer, progress_display() as progress:
            write_hybrid(plan, spectrometer, output, progress, inputs)
    elif method == "model":
        with progress_display() as progress:
            write_model(plan, output, progress, dumps(settings), inputs)
    else:
        _measure(Measurement(settings, plan, output, inputs))
    say(f"Wrote {len(plan.voxels):,} positions of {describe_size(plan.grid)} to {output}.")
    if len(plan.voxels) < plan.grid.voxels:
        say(f"Fill in the rest with: fieldfree recover {quoted(output)} -o FULL.mdf")


def _size(text: str) -> list[int]:
    if not re.fullmatch(r"\d{1,9}(\s*[x,]\s*\d{1,9}){0,2}", text.strip().lower(), re.ASCII):
        raise InputError(f"--grid is {text!r}. Give the positions along x, y and z, such as 20,18,1.")
    return [*map(int, re.findall(r"\d+", text)), 1, 1][:3]


def _measure(measurement: Measurement) -> None:
    try:
        with progress_display() as progress:
            measurement.run(progress)
    except BaseException as error:
        if isinstance(error, RobotError):
            complain(str(error))
        if measurement.done:
            complain(
                f"{measurement.done:,} of {measurement.total:,} positions are safe in "
                f"{journal_path(measurement.output)}. The same command resumes."
            )
        if isinstance(error, RobotError | KeyboardInterrupt):
            raise Exit(1) from None
        raise
    if measurement.resumed:
        say(f"Resumed after {measurement.resumed:,} positions.")
    for warning in measurement.warnings:
        complain(warning)
