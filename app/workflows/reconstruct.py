"""Stored scans to image files, through the same loop as live frames."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import config
from app.loop import Snapshot
from app.workflows.cluster import share
from app.workflows.recording.playback import reconstruct_spans
from app.workflows.request import Request
from config.scans import Span, settings_spans
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.files import Scan, open_image_writer, open_scan
from recon.files.images.writer import ImageWriter
from recon.files.images.writing import check_image_output
from recon.files.outputs import writing
from recon.files.recording.names import free_names
from scanner_drivers.replay import Replay

_log = logging.getLogger(__name__)
_HELD_BYTES = 2**26


@dataclass(frozen=True)
class Written:
    count: int
    paths: list[Path]

    def __str__(self) -> str:
        names = [str(path) for path in self.paths]
        listed = " and ".join(names) if len(names) < 3 else f"{names[0]} ... {names[-1]}"
        return f"Wrote {self.count} image{'s' * (self.count != 1)} to {listed}."


class _Output(ExitStack):
    """Opens its file with the first image, which brings the grid.

    Where the grid changed in the course of a recording, the images go on in a numbered file.
    """

    def __init__(self, path: Path, source: Scan) -> None:
        super().__init__()
        self._path, self._source = path, source
        self._further_paths = (other for other in free_names(path) if other != path)
        self._writer: ImageWriter | None = None
        self._scan: Path | None = None
        self._writers: list[ImageWriter] = []
        self.count = 0

    @property
    def written(self) -> Written:
        """Once it is closed."""
        return Written(self.count, [path for writer in self._writers for path in writer.paths])

    def write(self, scan: Path, image: Array, grid: Grid, settings: config.Settings) -> None:
        if self._writer and grid != self._writer.series.grid:
            if scan != self._scan:
                raise InputError(
                    f"{scan} gives images on another grid than those before. Reconstruct it apart."
                )
            self._path, self._writer = next(self._further_paths), None
            _log.warning(
                "The grid changed during %s: images from %d on go to %s.",
                scan.name,
                self.count + 1,
                self._path,
            )
        if self._writer is None:
            text = config.dumps(settings)
            self._writer = self.enter_context(
                open_image_writer(
                    self._path, grid, scanner=settings.scanner, settings_text=text, source=self._source
                )
            )
            self._writers.append(self._writer)
        self._writer.write(image)
        self._scan = scan
        self.count += 1


@dataclass
class _Images:
    """One scan's images while they wait for their turn: in memory or, given a folder, mostly there."""

    folder: Path | None
    made_with: list[tuple[Grid, config.Settings]] = field(default_factory=list)
    parts: list[Path] = field(default_factory=list)
    held: list[Array] = field(default_factory=list)

    def add(self, snapshot: Snapshot) -> None:
        self.made_with.append((snapshot.grid, snapshot.settings))
        self.held.append(snapshot.image)
        if self.folder and len(self.held) * snapshot.image.nbytes > _HELD_BYTES:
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

    @contextmanager
    def opened(self, path: Path) -> Iterator[tuple[config.Settings, Replay]]:
        settings = self.spans[0].settings
        with open_scan(path, settings.recon.files, settings.scanner) as scan:
            yield settings, Replay(scan)


@dataclass(frozen=True)
class _Job:
    request: Request | _Settled
    scan: Path
    output: Path
    background: Path | None
    folder: Path | None = None


def _spans(request: Request | _Settled, replay: Replay | None, output: Path) -> list[Span]:
    if isinstance(request, _Settled):
        return request.spans
    assert replay is not None
    spans = settings_spans(replay.scan, request.source, *request.overrides)
    check_image_output(output, {file for span in spans for file in request.inputs(span.settings)})
    return spans


def _use_background(replay: Replay, path: Path | None, settings: config.Settings) -> None:
    if path:
        with open_scan(path, settings.recon.files.replace(background_frames=()), settings.scanner) as empty:
            replay.steps = settings.scanner.trajectory.steps
            replay.use_background(empty)


def _reconstruct(job: _Job, progress: Progress) -> _Images:
    images = _Images(job.folder)
    with job.request.opened(job.scan) as (_, replay):
        assert replay is not None
        spans = _spans(job.request, replay, job.output)
        _use_background(replay, job.background, spans[0].settings)
        reconstruct_spans(replay, spans, images.add, progress, "")
    return images


def _settled_job(request: Request, scan: Path, output: Path, background: Path | None) -> _Job:
    with request.opened(scan) as (_, replay):
        return _Job(
            _Settled(_spans(request, replay, output)),
            scan.absolute(),
            output,
            background and background.absolute(),
        )


def reconstruct_scans(
    request: Request,
    scans: Sequence[Path],
    path: Path,
    progress: Progress,
    scheduler: str | None = None,
    background: Path | None = None,
) -> Written:
    """One image for each foreground frame, of one scan after the other.

    Several scans are shared among the local cores, or among the workers of a Dask scheduler.
    """
    check_image_output(path, [*scans, *filter(None, [background])])
    with request.opened(scans[0]) as (_, replay), ExitStack() as stack:
        assert replay is not None
        spans = _spans(request, replay, path)
        output = stack.enter_context(_Output(path, replay.scan))
        if len(scans) == 1 and scheduler is None:
            _use_background(replay, background, spans[0].settings)

            def write(snapshot: Snapshot) -> None:
                output.write(scans[0], snapshot.image, snapshot.grid, snapshot.settings)

            reconstruct_spans(replay, spans, write, progress, f"Reconstructing {scans[0].name}")
            stack.close()
            return output.written
        if scheduler is None:
            with writing(path):
                folder = stack.enter_context(tempfile.TemporaryDirectory(".part", ".images.", path.parent))
            jobs = (_Job(request, scan, path, background, Path(folder)) for scan in scans)
        else:
            jobs = (_settled_job(request, scan, path, background) for scan in scans)
        results = share(_reconstruct, jobs, len(scans), "Reconstructing", progress, scheduler)
        for scan, images in zip(scans, stack.enter_context(closing(results)), strict=True):
            for image, made_with in zip(images, images.made_with, strict=True):
                output.write(scan, image, *made_with)
    return output.written
