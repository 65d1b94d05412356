"""The `fieldfree recover` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from app.commands import options
from app.terminal import complain, progress_display, say
from app.workflows.calibration.steps import open_components, quality_text, recover_matrix
from app.workflows.cluster import Scheduler
from app.workflows.request import Request
from recon.core.errors import InputError
from recon.files.pattern_file import coverage_warning, read_pattern


def command(
    source: Annotated[
        Path, Argument(metavar="PARTIAL.mdf", help="A calibration of some positions; with --pattern, of all.")
    ],
    output: Annotated[Path, Option("-o", "--output", metavar="FULL.mdf")],
    pattern: Annotated[
        Path | None,
        Option("--pattern", metavar="PATTERN.csv", help="Use only these positions; report NRMSD and SSIM."),
    ] = None,
    samples: Annotated[
        int | None, Option("--samples", metavar="M", help="Only the pattern's first M.")
    ] = None,
    snr: Annotated[
        float | None, Option("--snr", metavar="X", help="Least SNR of the components in the report.")
    ] = None,
    min_frequency: options.MinFrequency = None,
    max_frequency: options.MaxFrequency = None,
    scheduler: Scheduler = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Fill in the positions that a calibration left out."""
    if samples is not None and pattern is None:
        raise InputError("--samples takes the first positions of a pattern. Give --pattern as well.")
    request = Request(config, assignments, {} if snr is None else {"calibration.recovery.report_snr": snr})
    with (
        request.opened(None) as (settings, _),
        open_components(source, settings if config else None, min_frequency, max_frequency) as matrix,
    ):
        voxels = None if pattern is None else read_pattern(pattern, matrix.grid, samples)
        used = matrix.voxels if voxels is None else voxels
        if warning := coverage_warning(matrix.grid, used):
            complain(warning)
        with progress_display() as progress:
            inputs = request.inputs(settings, pattern)
            quality = recover_matrix(matrix, voxels, output, settings, progress, scheduler, inputs)
    say(
        f"Wrote {output}: {len(matrix.rows):,} components, "
        f"from {len(used):,} of {matrix.grid.voxels:,} positions."
    )
    if pattern is not None:
        say(quality_text(quality, settings))
