"""Reconstruct stored scans, into memory or into image files, through the same loop as live frames."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np

import config
from app.workflows.images import FrameClock, Images
from app.workflows.request import FileName, ImagingOptions, Request, Source, as_path, imaging_request
from app.workflows.scan_images import ImageOrigin, image_scans
from config.sources import warn_if_not_subtracted, warn_of_unused_by_source
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.files import Scan, open_image_writer
from recon.files.images.writer import ImageWriter
from recon.files.images.writing import check_image_output, frame_interval_s
from recon.files.recording.names import free_names
from scanner_drivers.replay import Replay

_log = logging.getLogger(__name__)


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

    def __init__(self, path: Path, replay: Replay) -> None:
        super().__init__()
        self._path, self._source, self._stride = path, replay.scan, replay.stride
        self._further_paths = (other for other in free_names(path) if other != path)
        self._writer: ImageWriter | None = None
        self._scan: Path | None = None
        self._writers: list[ImageWriter] = []
        self.count = 0

    @property
    def written(self) -> Written:
        """Once it is closed."""
        return Written(self.count, [path for writer in self._writers for path in writer.paths])

    def write(self, image: Array, origin: ImageOrigin) -> None:
        scan, grid, settings = origin.scan, origin.grid, origin.settings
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
                    self._path,
                    grid,
                    scanner=settings.scanner,
                    settings_text=text,
                    source=self._source,
                    interval_s=self._stride * frame_interval_s(settings.scanner, self._source),
                )
            )
            self._writers.append(self._writer)
        self._writer.write(image)
        self._scan = scan
        self.count += 1


class _Collection:
    """Gathers images of one grid in memory, each with its time."""

    def __init__(self) -> None:
        self._images: list[Array] = []
        self._times_s: list[float] = []
        self._clock = FrameClock()
        self._first: ImageOrigin | None = None
        self._scan: Path | None = None

    def add(self, image: Array, origin: ImageOrigin) -> None:
        self._first = self._first or origin
        if origin.grid != self._first.grid or (self._images and image.shape != self._images[0].shape):
            raise InputError(
                f"Image {len(self._images) + 1}, from {origin.scan}, has another grid than those before. "
                "Reconstruct the scans apart, or give all frames one method and grid."
            )
        if origin.scan != self._scan:
            self._scan = origin.scan
            self._clock.begin_next_file()
        self._images.append(image)
        interval_s = origin.settings.scanner.interval_s
        self._times_s.append(self._clock.advance(origin.number, origin.timestamp_s, interval_s))

    def images(self, source: Scan, inputs: list[Path]) -> Images:
        assert self._first is not None
        data, times_s, first = np.stack(self._images), np.array(self._times_s), self._first
        return Images(data, first.grid, times_s, settings=first.settings, _source=source, _inputs=inputs)


def _warn_of_unused(settings: config.Settings, scans: Sequence[Path], background: Path | None) -> None:
    warn_of_unused_by_source(settings, [*scans, background], is_offline=True)
    if background:
        warn_if_not_subtracted(settings, "--background")


def reconstruct_scans(
    request: Request,
    scans: Sequence[Path],
    path: Path,
    progress: Progress,
    scheduler: str | None = None,
    background: Path | None = None,
) -> Written:
    """Write the images of `image_scans` to a file as they come, so that memory stays small."""
    check_image_output(path, [*scans, *filter(None, [background])])
    with request.opened(scans[0]) as (settings, replay):
        assert replay is not None
        _warn_of_unused(settings, scans, background)
        with _Output(path, replay) as output:
            image_scans(request, scans, output.write, progress, scheduler, background, path)
    return output.written


def reconstruct(
    scans: FileName | Scan | Sequence[FileName | Scan],
    config: Source | None = None,
    *,
    background: FileName | Scan | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    **options: Unpack[ImagingOptions],
) -> Images:
    """Reconstruct stored scans, as `fieldfree recon` does: one image for each foreground frame.

    Parameters
    ----------
    scans : str, Path or Scan, or a list of them
        Raw data in any known format. The images of several follow one another.
    config : str, Path or Settings, optional
        A preset, a TOML file or loaded settings. A bare array needs it; a recording brings its own.
    background : str, Path or Scan, optional
        A scan of the empty bore, to subtract in place of the scan's own background frames.
    scheduler : str, optional
        The address of a Dask scheduler whose workers share the scans.
    progress : callable, optional
        Called with a label and a fraction from 0 to 1. It may cancel by raising.
    **options
        Each outranks the configuration:

        - `system_matrix` (path or Scan): a measured calibration. Without one, matrix methods simulate theirs.
        - `method` (str): such as "xspace", "deconvolution", "pinv", "kaczmarz", "cg" or "fista".
        - `relative_lambda` (float or "auto"): the Tikhonov weight, relative as in MPIReco.
        - `min_frequency_hz`, `max_frequency_hz` (float): the band.
        - `snr` (float): the least signal-to-noise ratio of a matrix row.
        - `weighting` ("none", "rows" or "noise"): how the rows are scaled.
        - `nonnegative` (bool): allow no negative amounts.
        - `b0` (path), `coils` (path, "estimate" or "rss"), `trajectory` (path): for MRI, the off-resonance
          in Hz, the coil sensitivities, and k for samples in a bare array.
        - `select` (slice, or text such as "10:20:2"): which foreground frames of each scan to use, from 0.
        - `average` (int or "all"): how many consecutive selected frames make one image.
        - `overrides` (dict): any other settings by dotted key, such as ``{"recon.wiener_noise": 0.02}``.

    Returns
    -------
    Images
        With `data` as (frames, z, y, x), and `grid`, `times_s` and `unit`.

    Examples
    --------
    >>> images = fieldfree.reconstruct("scan.mdf", method="deconvolution")
    >>> len(images), images.data.ndim, images.unit
    (3, 4, 'a.u.')
    >>> [path.name for path in images.save("scan.nii.gz")]
    ['scan.nii.gz']
    """
    listed = scans if isinstance(scans, Iterable) and not isinstance(scans, str) else [scans]
    paths = [as_path(scan) for scan in listed]
    if not paths:
        raise InputError("There is no scan to reconstruct. Name at least one file.")
    empty_bore = None if background is None else as_path(background)
    request, collection = imaging_request(config, paths[0], **options), _Collection()
    with request.opened(paths[0]) as (settings, replay):
        assert replay is not None
        _warn_of_unused(settings, paths, empty_bore)
        image_scans(request, paths, collection.add, progress, scheduler, empty_bore)
    return collection.images(replay.scan, request.inputs(settings, *paths, empty_bore))
