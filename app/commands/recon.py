"""The `fieldfree recon` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from app.commands import options
from app.terminal import progress_display, say
from app.workflows.cluster import Scheduler
from app.workflows.reconstruct import Written, reconstruct_scans
from app.workflows.request import Request, imaging_request
from app.workflows.spectrometer import is_spectrometry
from recon.core.errors import InputError
from recon.core.progress import Progress

WantsMaps = Annotated[
    bool, Option("--maps", help="Also write OUT-response, OUT-noise and the singular values.")
]


def command(
    scans: Annotated[
        list[Path], Argument(metavar="SCAN...", help="Raw data; several follow one another in OUT.")
    ],
    output: Annotated[
        Path,
        Option(
            "-o",
            "--output",
            metavar="OUT",
            help=".mdf, .npy, .nii.gz, .cfl, .png or .gif; a spectrometer: .csv",
        ),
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
    background: Annotated[
        Path | None,
        Option("--background", metavar="EMPTY", help="Subtract this scan of the empty bore, not SCAN's own."),
    ] = None,
    b0: options.B0 = None,
    coils: options.Coils = None,
    trajectory: options.Trajectory = None,
    select: options.Select = None,
    average: options.Average = None,
    maps: WantsMaps = False,
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct stored scans: one image for each foreground frame."""
    request = imaging_request(
        config, scans[0], overrides=assignments, system_matrix=system_matrix, method=method,
        relative_lambda=relative_lambda, min_frequency_hz=min_frequency, max_frequency_hz=max_frequency,
        snr=snr, weighting=weighting, nonnegative=nonnegative or None, b0=b0, coils=coils,
        trajectory=trajectory, select=select, average=average,
    )  # fmt: skip
    with request.opened(scans[0]) as (settings, _):
        if is_spectrometry(settings):
            _tabulate(request, scans, output, background, bool(maps or scheduler))
            return
    with progress_display() as progress:
        if maps:
            written, lines = _with_maps(request, scans, output, progress, scheduler, background)
        else:
            written, lines = reconstruct_scans(request, scans, output, progress, scheduler, background), []
    say(" ".join([str(written), *lines]))


def _tabulate(
    request: Request, scans: list[Path], output: Path, background: Path | None, wants_images: bool
) -> None:
    """Write a spectrometer's tables."""
    from app.workflows.spectrometer.recordings import tabulate_recordings

    if wants_images:
        raise InputError(f"{scans[0]} is a spectrometer's. Leave out --maps and --scheduler.")
    with progress_display() as progress:
        lines = tabulate_recordings(request, scans, output, progress, background)
    for line in lines:
        say(line)


def _with_maps(
    request: Request,
    scans: list[Path],
    output: Path,
    progress: Progress,
    scheduler: str | None,
    background: Path | None,
) -> tuple[Written, list[str]]:
    """Also write the maps of the first scan. They are computed first, so that an error leaves no file."""
    from app.workflows.maps import map_paths, maps_of, save_maps

    with request.opened(scans[0]) as (settings, _):
        inputs = request.inputs(settings, *scans, background)
    map_paths(output, inputs)
    maps = maps_of(settings, progress)
    written = reconstruct_scans(request, scans, output, progress, scheduler, background)
    names = ", ".join(path.name for path in save_maps(maps, settings, output, inputs))
    return written, [f"Beside it: {names}.", maps.note]
