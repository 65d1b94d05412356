"""`fieldfree recon`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from app.cluster import Scheduler
from app.commands import options
from app.offline import reconstruct_scans
from app.terminal import progress_display, say
from recon.errors import InputError
from recon.mri.trajectory import UNKNOWN_RATE_HZ
from recon.progress import Progress

B0 = Annotated[Path | None, Option("--b0", metavar="MAP", help="MRI: off-resonance in Hz, .npy or NIfTI.")]
Coils = Annotated[
    str | None,
    Option("--coils", metavar="MAPS|estimate|rss", help="MRI: sensitivities, or the root sum of squares."),
]
Trajectory = Annotated[
    Path | None, Option("--trajectory", metavar="K", help="MRI: k for samples in a .npy or .mat array.")
]
WantsMaps = Annotated[
    bool, Option("--maps", help="Also write OUT-response, OUT-noise and the singular values.")
]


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
    b0: B0 = None,
    coils: Coils = None,
    trajectory: Trajectory = None,
    maps: WantsMaps = False,
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct stored scans: one image for each foreground frame."""
    chosen = options.recon_overrides(
        system_matrix, method, relative_lambda, min_frequency, max_frequency, snr, weighting, nonnegative
    )
    for_mri = _mri_overrides(b0, coils, trajectory)
    if trajectory:
        # The array tells its own length, but not its rate.
        unknown = [] if config else ["scanner.samples=2", f"scanner.sample_rate_hz={UNKNOWN_RATE_HZ}"]
        assignments = ["scanner.trajectory.kind=k-space", *unknown, *(assignments or [])]
    request = options.Request(config, assignments, chosen | for_mri)
    if for_mri:
        with request.opened(scans[0]) as (settings, _):
            if settings.scanner.trajectory.encoding != "k-space":
                raise InputError(f"{scans[0]} is no MRI scan. Leave out --b0, --coils and --trajectory.")
    with progress_display() as progress:
        if maps:
            count, lines = _with_maps(request, scans, output, progress, scheduler)
        else:
            count, lines = reconstruct_scans(request, scans, output, progress, scheduler=scheduler), []
    say(" ".join([f"Wrote {count} image{'s' * (count != 1)} to {output}.", *lines]))


def _mri_overrides(b0: Path | None, coils: str | None, trajectory: Path | None) -> dict[str, Any]:
    given: dict[str, Any] = {"recon.mri.b0_file": b0, "scanner.trajectory.file": trajectory}
    given = {key: path for key, path in given.items() if path}
    if coils is not None:
        given["recon.mri.estimate_coils"] = coils == "estimate"
        given["recon.mri.coils_file"] = None if coils in ("estimate", "rss") else Path(coils)
    return given


def _with_maps(
    request: options.Request, scans: list[Path], output: Path, progress: Progress, scheduler: str | None
) -> tuple[int, list[str]]:
    """The maps are the first scan's. They are computed first, so that a refusal leaves no file."""
    from app.maps import map_paths, maps_of, save_maps

    with request.opened(scans[0]) as (settings, _):
        inputs = request.inputs(settings, *scans)
    map_paths(output, inputs)
    maps = maps_of(settings, progress)
    count = reconstruct_scans(request, scans, output, progress, scheduler=scheduler)
    names = ", ".join(path.name for path in save_maps(maps, settings, output, inputs))
    return count, [f"Beside it: {names}.", maps.note]
