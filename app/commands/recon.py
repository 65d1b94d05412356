"""`fieldfree recon`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from app.commands import options
from app.offline import reconstruct_scans
from app.terminal import progress_display, say


def command(
    scans: Annotated[
        list[Path], Argument(metavar="SCAN...", help="Raw data; several follow one another in OUT.")
    ],
    output: Annotated[
        Path, Option("-o", "--output", metavar="OUT", help=".mdf, .npy, .nii.gz, .png or .gif")
    ],
    config: options.Config = None,
    assignments: options.Set = None,
    system_matrix: options.SystemMatrix = None,
    method: options.Method = None,
    relative_lambda: options.Lambda = None,
    min_frequency: options.MinFrequency = None,
    max_frequency: options.MaxFrequency = None,
    snr: options.Snr = None,
    weighting: options.Weighting = None,
    nonnegative: options.Nonnegative = False,
) -> None:
    """Reconstruct stored scans: one image for each foreground frame."""
    chosen = options.recon_overrides(
        system_matrix, method, relative_lambda, min_frequency, max_frequency, snr, weighting, nonnegative
    )
    with progress_display() as progress:
        count = reconstruct_scans(options.Request(config, assignments, chosen), scans, output, progress)
    say(f"Wrote {count} image{'s' * (count != 1)} to {output}.")
