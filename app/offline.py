"""Stored scans to image files, through the same loop as live frames."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import config
from app.cluster import share
from app.commands.options import Request
from app.headless import run_to_end
from app.loop import Runner, Snapshot
from recon.arrays import Array
from recon.errors import InputError
from recon.files import Scan, open_image_writer, open_scan
from recon.files.images.writing import ImageWriter, check_image_output
from recon.files.outputs import writing
from recon.grid import Grid
from recon.progress import Progress
from scanner_drivers.replay import Replay

_HELD_BYTES = 2**26


class _Output(ExitStack):
    """Opens its file with the first image, which brings the grid."""

    def __init__(self, path: Path, source: Scan) -> None:
        super().__init__()
        self._path, self._source = path, source
        self._writer: ImageWriter | None = None
        self.count = 0

    def write(self, scan: Path, image: Array, grid: Grid, settings: config.Settings) -> None:
        if self._writer is None:
            text = config.dumps(settings)
            self._writer = self.enter_context(
                open_image_writer(
                    self._path, grid, scanner=settings.scanner, settings_text=text, source=self._source
                )
            )
        if grid != self._writer.series.grid:
            raise InputError(f"{scan} gives images on another grid than those before. Reconstruct it apart.")
        self._writer.write(image)
        self.count += 1


@dataclass
class _Images:
    """One scan's images while they wait for their turn: in memory or, given a folder, mostly there."""

    folder: Path | None
    made_with: tuple[Grid, config.Settings] | None = None
    parts: list[Path] = field(default_factory=list)
    held: list[Array] = field(default_factory=list)

    def add(self, snapshot: Snapshot) -> None:
        self.made_with = snapshot.grid, snapshot.settings
        self.held.append(snapshot.image)
        if self.folder and len(self.held) * snapshot.image.nbytes > _HELD_BYTES:
            with writing(self.folder), tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as part:
                np.save(part, self.held)
            self.parts.append(Path(part.name))
            self.held = []

    def __iter__(self) -> Iterator[Array]:
        for part in self.parts:
            yield from np.load(part)
            part.unlink()
        yield from self.held


@dataclass(frozen=True)
class _Settled:
    """A request as another computer needs it: with no preset, configuration file or relative path."""

    settings: config.Settings

    @contextmanager
    def opened(self, path: Path) -> Iterator[tuple[config.Settings, Replay]]:
        with open_scan(path, self.settings.recon.files, self.settings.scanner) as scan:
            yield self.settings, Replay(scan)


@dataclass(frozen=True)
class _Job:
    request: Request | _Settled
    scan: Path
    output: Path
    folder: Path | None = None


def _play(
    settings: config.Settings,
    replay: Replay,
    sink: Callable[[Snapshot], None],
    label: str,
    progress: Progress,
) -> None:
    with Runner(settings, replay) as runner:
        runner.add_image_sink(sink)
        run_to_end(runner, len(replay.frames), progress, label)


def _reconstruct(job: _Job, progress: Progress) -> _Images:
    images = _Images(job.folder)
    with job.request.opened(job.scan) as (settings, replay):
        assert replay is not None
        if isinstance(job.request, Request):
            check_image_output(job.output, job.request.inputs(settings))
        _play(settings, replay, images.add, "", progress)
    return images


def _settled_job(request: Request, scan: Path, output: Path) -> _Job:
    with request.opened(scan) as (settings, _):
        check_image_output(output, request.inputs(settings))
        return _Job(_Settled(settings), scan.absolute(), output)


def reconstruct_scans(
    request: Request, scans: Sequence[Path], path: Path, progress: Progress, scheduler: str | None = None
) -> int:
    """One image for each foreground frame, of one scan after the other. Gives how many.

    Several scans are shared among the local cores, or among the workers of a Dask scheduler.
    """
    check_image_output(path, scans)
    with request.opened(scans[0]) as (settings, replay), ExitStack() as stack:
        assert replay is not None
        check_image_output(path, request.inputs(settings))
        output = stack.enter_context(_Output(path, replay.scan))
        if len(scans) == 1 and scheduler is None:

            def write(snapshot: Snapshot) -> None:
                output.write(scans[0], snapshot.image, snapshot.grid, snapshot.settings)

            _play(settings, replay, write, f"Reconstructing {scans[0].name}", progress)
            return output.count
        if scheduler is None:
            with writing(path):
                folder = stack.enter_context(tempfile.TemporaryDirectory(".part", ".images.", path.parent))
            jobs = (_Job(request, scan, path, Path(folder)) for scan in scans)
        else:
            jobs = (_settled_job(request, scan, path) for scan in scans)
        results = share(_reconstruct, jobs, len(scans), "Reconstructing", progress, scheduler)
        for scan, images in zip(scans, stack.enter_context(closing(results)), strict=True):
            for image in images:
                assert images.made_with is not None
                output.write(scan, image, *images.made_with)
    return output.count
