"""The `fieldfree series` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from app.commands import options
from app.terminal import progress_display, say
from app.workflows.request import Request
from app.workflows.spectrometer.recordings import report, with_reference
from app.workflows.spectrometer.results import table_paths, write_tables
from app.workflows.spectrometer.series import amplitude_series, offset_series
from recon.core.errors import InputError
from recon.particles.offset_grid import FieldRange

_RANGE = "START:STOP:COUNT"


def command(
    output: Annotated[
        Path, Option("-o", "--output", metavar="OUT", help=".csv for amplitudes, .mdf for offsets.")
    ],
    amplitudes: Annotated[
        str | None, Option("--amplitudes", metavar=_RANGE, help="Peaks of the first drive, in tesla.")
    ] = None,
    offsets: Annotated[
        list[str] | None,
        Option("--offsets", metavar=_RANGE, help="Offsets along x, in tesla. Repeat it for y and z."),
    ] = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Run a spectrometer over drive amplitudes, or over an offset grid for a hybrid calibration."""
    if bool(amplitudes) == bool(offsets) or len(offsets or ()) > 3:
        raise InputError("Give either --amplitudes, or --offsets up to three times.")
    request = Request(config or "spectrometer", assignments, {})
    with request.opened(None) as (settings, _), progress_display() as progress:
        if amplitudes:
            inputs = request.inputs(settings)
            table_paths(output, inputs)
            scale = with_reference(settings.recon.spectrometer)
            peaks_t = FieldRange.parse(amplitudes).values_t.tolist()
            samples = amplitude_series(settings, peaks_t, _ask, progress)
            names = ", ".join(map(str, write_tables(output, samples, scale, inputs)))
            lines = [*report(samples, scale), f"Wrote {names}."]
        else:
            ranges = [FieldRange.parse(text) for text in offsets or ()]
            lines = [
                f"Wrote {offset_series(settings, ranges, output, _ask, progress):,} offsets to {output}."
            ]
    for line in lines:
        say(line)


def _ask(instruction: str) -> None:
    say(f"{instruction} Then press Enter.")
    try:
        input()
    except EOFError:
        raise InputError("A series needs someone to move the sample. Run it in a terminal.") from None
