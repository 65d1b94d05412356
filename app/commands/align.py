"""The `fieldfree align` command."""

import json
import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from app.commands import options
from app.terminal import progress_display, say
from app.workflows.align import align_scans
from app.workflows.alignment_plot import check_plot_path, save_alignment_plot
from config import save
from recon.core.arrays import Vector3
from recon.core.errors import InputError
from recon.files.outputs import check_output


def command(
    scans: Annotated[
        list[Path], Argument(metavar="SCAN...", help="Three or more scans of a small sample at known places.")
    ],
    output: Annotated[
        Path, Option("-o", "--output", metavar="ALIGNED.toml", help="The whole aligned configuration.")
    ],
    places: Annotated[
        list[str] | None,
        Option("--at", metavar="X,Y[,Z]", help="The sample's place in metres: one for each scan, in order."),
    ] = None,
    config: options.Config = None,
    assignments: options.Set = None,
    background: Annotated[
        Path | None,
        Option("--background", metavar="EMPTY", help="Subtract this scan of the empty bore, not SCAN's own."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the report as JSON.")] = False,
    plot: Annotated[
        Path | None, Option("--plot", metavar="OUT", help="Plot model and measurement: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Find a built scanner's phases, drive strengths, receiver and particles."""
    places_m = [_place(text) for text in places or []]
    inputs = [
        path for path in (*scans, background, Path(config) if config else None) if path and path.exists()
    ]
    if output.suffix.lower() != ".toml":
        raise InputError(f"The output {output} is a configuration. Give it the ending .toml.")
    check_output(output, inputs)
    if plot:
        check_plot_path(plot, inputs)
    with progress_display() as progress:
        aligned = align_scans(
            scans, places_m, config, assignments or [], background=background, progress=progress
        )
    save(aligned.settings, output)
    if plot:
        save_alignment_plot(aligned, plot)
    if as_json:
        print(json.dumps(aligned.facts() | {"output": str(output)}, indent=2))
        return
    for line in aligned.summary():
        say(line)
    say(f"Wrote {output}{f' and {plot}' if plot else ''}. Use it with --config.")


def _place(text: str) -> Vector3:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) not in (2, 3) or not all(map(math.isfinite, values)):
        raise InputError(f"--at {text} is no place. Write X,Y or X,Y,Z in metres, such as --at -0.015,0.006.")
    x, y, z = (*values, 0.0)[:3]
    return x, y, z
