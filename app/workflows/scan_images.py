"""Compute the images of stored scans in order: here, on all cores, or on a Dask cluster."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import config
from app.loop import Snapshot
from app.workflows.cluster import share
from app.workflows.recording.playback import reconstruct_spans
from app.workflows.request import Request
from config.scans import Span, open_again, settings_spans
from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.files import open_scan
from recon.files.images.writing import check_image_output
from recon.files.outputs import writing
from scanner_drivers.frame_choice import FrameChoice
from scanner_drivers.replay import Replay

_HELD_BYTES = 2**26


@dataclass(frozen=True)
class ImageOrigin:
    """Where an image comes from, and how it was made."""

    scan: Path
    grid: Grid
    settings: config.Settings
    number: int
    """Its frame's number."""
    timestamp_s: float | None
    """Its frame's time stamp, if that is real."""


TakeImage = Callable[[Array, ImageOrigin], None]


@dataclass
class _HeldImages:
    """One scan's images while they wait for their turn: in memory or, given a folder, mostly there."""

    folder: Path | None
    origins: list[ImageOrigin] = field(default_factory=list)
    parts: list[Path] = field(default_factory=list)
    held: list[Array] = field(default_factory=list)

    def add(self, image: Array, origin: ImageOrigin) -> None:
        self.origins.append(origin)
        self.held.append(image)
        if self.folder and len(self.held) * image.nbytes > _HELD_BYTES:
            with writing(self.folder), tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as part:
                np.savez(part, *self.held)
            self.parts.append(Path(part.name))
            self.held = []

    def __iter__(self) -> Iterator[Array]:
        for part in self.parts:
            with np.load(part) as images:
                yield from images.values()
            part.unlink()
        yield from self.held


@dataclass(frozen=True)
class _Settled:
    """A request as another computer needs it: with no preset, configuration file or relative path."""

    spans: list[Span]
    choice: FrameChoice

    @contextmanager
    def opened(self, path: Path) -> Iterator[tuple[config.Settings, Replay]]:
        settings = self.spans[0].settings
        with open_again(path, settings) as scan:
            yield settings, Replay(scan, choice=self.choice)


@dataclass(frozen=True)
class _ScanJob:
    request: Request | _Settled
    scan: Path
    output: Path | None
    background: Path | None
    folder: Path | None = None


def _spans(request: Request | _Settled, replay: Replay | None, output: Path | None) -> list[Span]:
    if isinstance(request, _Settled):
        return request.spans
    assert replay is not None
    spans = settings_spans(replay.scan, request.source, *request.overrides)
    if output:
        check_image_output(output, {file for span in spans for file in request.inputs(span.settings)})
    return spans


def _use_background(replay: Replay, path: Path | None, settings: config.Settings) -> None:
    if path:
        with open_scan(path, settings.recon.files.replace(background_frames=()), settings.scanner) as empty:
            replay.steps = settings.scanner.trajectory.steps
            replay.use_background(empty)


def _image_scan(job: _ScanJob, take: TakeImage, progress: Progress, label: str) -> None:
    with job.request.opened(job.scan) as (_, replay):
        assert replay is not None
        spans = _spans(job.request, replay, job.output)
        _use_background(replay, job.background, spans[0].settings)
        has_stamps = replay.scan.timestamps_s is not None and not replay.scan.is_simulation

        def pass_on(snapshot: Snapshot) -> None:
            frame = snapshot.frame
            timestamp_s = frame.timestamp_s if has_stamps else None
            take(
                snapshot.image,
                ImageOrigin(job.scan, snapshot.grid, snapshot.settings, frame.number, timestamp_s),
            )

        reconstruct_spans(replay, spans, pass_on, progress, label)


def _hold_images(job: _ScanJob, progress: Progress) -> _HeldImages:
    images = _HeldImages(job.folder)
    _image_scan(job, images.add, progress, "")
    return images


def _settled_job(request: Request, scan: Path, output: Path | None, background: Path | None) -> _ScanJob:
    with request.opened(scan) as (_, replay):
        spans = _spans(request, replay, output)
    return _ScanJob(
        _Settled(spans, request.choice), scan.absolute(), output, background and background.absolute()
    )


def image_scans(
    request: Request,
    scans: Sequence[Path],
    take: TakeImage,
    progress: Progress,
    scheduler: str | None = None,
    background: Path | None = None,
    output: Path | None = None,
) -> None:
    """Give `take` the images of the request's frames, of one scan after the other.

    Several scans are shared among the local cores, or among the workers of a Dask scheduler. `output` is
    the file that the images are meant for: it may be no input, and waiting images are kept beside it.
    """
    if len(scans) == 1 and scheduler is None:
        job = _ScanJob(request, scans[0], output, background)
        _image_scan(job, take, progress, f"Reconstructing {scans[0].name}")
        return
    with ExitStack() as stack:
        folder = None
        if scheduler is None and output:
            with writing(output):
                folder = Path(
                    stack.enter_context(tempfile.TemporaryDirectory(".part", ".images.", output.parent))
                )
        if scheduler is None:
            jobs = (_ScanJob(request, scan, output, background, folder) for scan in scans)
        else:
            jobs = (_settled_job(request, scan, output, background) for scan in scans)
        results = share(_hold_images, jobs, len(scans), "Reconstructing", progress, scheduler)
        for images in stack.enter_context(closing(results)):
            for image, origin in zip(images, images.origins, strict=True):
                take(image, origin)
