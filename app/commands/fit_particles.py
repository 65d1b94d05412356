"""The `fieldfree fit-particles` command."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from app.commands import options
from app.terminal import say
from app.workflows.fit_particles import PLOT_FORMATS, fit_file, plot_fit
from recon.core.errors import InputError
from recon.files.outputs import atomic_output, check_output


def command(
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="A spectrometer's scan, hybrid calibration or table of harmonics."),
    ],
    model: Annotated[
        str | None,
        Option("--model", metavar="single|lognormal|brownian", help="If left out, scanner.particles.model."),
    ] = None,
    frequency: Annotated[
        float | None, Option("--frequency", metavar="HZ", help="A table's drive frequency.")
    ] = None,
    amplitude: Annotated[
        float | None, Option("--amplitude", metavar="TESLA", help="A table's peak drive field.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, and plot only with --plot.")] = False,
    plot: Annotated[
        Path | None,
        Option("-o", "--plot", metavar="OUT", help=".png, .svg or .pdf. If left out, NAME-fit.png here."),
    ] = None,
    table: Annotated[
        Path | None,
        Option("--table", metavar="NEW.toml", help="Also write the [scanner.particles] table here."),
    ] = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Fit the particles' size and relaxation time to the signal at zero offset."""
    if plot and plot.suffix.lower()[1:] not in PLOT_FORMATS:
        raise InputError(f"The ending of {plot} names no format for a plot. Use .png, .svg or .pdf.")
    if table and table.exists():
        raise InputError(f"{table} exists, and would lose all but the particles. Name a new file.")
    for output in filter(None, (plot, table)):
        check_output(output, [file])
    fit, settings = fit_file(file, config, assignments or [], model, frequency, amplitude)
    inputs = [file, *settings.input_files]
    if as_json:
        scale = {"sensitivity_v_s" if fit.measured.is_voltage else "scale": fit.scale}
        found = {"misfit": fit.misfit, "uncertainties": fit.uncertainties, "notes": fit.notes}
        print(json.dumps(fit.particles.model_dump() | scale | found, indent=2))
    else:
        for line in [*fit.table().splitlines(), *(f"# {sentence}" for sentence in fit.summary())]:
            say(line)
        plot = plot or Path(f"{file.stem}-fit.png")
    if table:
        with atomic_output(table, inputs) as unfinished:
            unfinished.write_text(fit.table(), "utf-8")
    if plot:
        plot_fit(fit, plot, inputs)
        if not as_json:
            say(f"# Wrote the plot to {plot}.")
