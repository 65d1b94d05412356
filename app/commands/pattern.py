"""`fieldfree pattern`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from app.commands import options
from app.terminal import progress_display, say
from app.workflows.calibration.steps import open_components
from app.workflows.request import Request
from recon.calibration.patterns import plan_pattern
from recon.files.outputs import check_output
from recon.files.pattern_file import describe_size, write_pattern
from recon.files.raw_data import spare_raw_data


def command(
    training: Annotated[
        Path, Argument(metavar="TRAINING.mdf", help="A whole matrix, measured or modelled, on the same grid.")
    ],
    samples: Annotated[int, Option("--samples", metavar="M", help="How many positions.")],
    output: Annotated[Path, Option("-o", "--output", metavar="PATTERN.csv")],
    method: Annotated[
        str | None, Option("--method", metavar="balanced|optimised|poisson", help="[default: balanced]")
    ] = None,
    seed: Annotated[int | None, Option("--seed", metavar="N", help="Another seed, another pattern.")] = None,
    snr: Annotated[float | None, Option("--snr", metavar="X", help="Least SNR to train on.")] = None,
    min_frequency: options.MinFrequency = None,
    max_frequency: options.MaxFrequency = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Choose where to measure a calibration. Any prefix of the positions is itself a pattern."""
    given = {"method": "optimised" if method == "optimized" else method, "seed": seed, "snr": snr}
    chosen = {f"calibration.pattern.{key}": value for key, value in given.items() if value is not None}
    request = Request(config, assignments, chosen)
    with request.opened(None) as (settings, _), progress_display() as progress:
        inputs = request.inputs(settings, training)
        check_output(output, inputs)
        spare_raw_data(output)
        with open_components(training, settings if config else None, min_frequency, max_frequency) as matrix:
            voxels = plan_pattern(matrix, samples, settings.calibration.pattern, progress)
        write_pattern(output, matrix.grid, voxels, inputs)
    say(
        f"Wrote {samples:,} positions of {describe_size(matrix.grid)} to {output}: "
        f"{matrix.grid.voxels / samples:.3g}-fold undersampling."
    )
