"""Compute the corrected signal and the raw image for the display, on a thread of their own."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.loop.following import SnapshotFollower
from app.loop.results import Snapshot
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.files.field_map import with_measured_fields
from recon.methods.front_end import FrontEnd
from recon.methods.pipeline import View
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.xspace.geometry import period_path, plan_geometry
from recon.xspace.gridder import Gridder

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Preview:
    snapshot: Snapshot
    corrected_signal: Array | None = None
    """(channels, times): volts at even steps through the first period."""
    raw_image: View | None = None
    """For a turning slice, the newest slice in its own axes."""
    path_m: Array | None = None
    """(times, 3): the field-free point through one period. The same object until the scanner changes."""


class _Previewer:
    def __init__(self, scanner: Scanner, settings: ReconSettings) -> None:
        self._scanner = scanner
        self._front_end = FrontEnd(scanner, settings.corrections, logs=False)
        band = self._front_end.band
        self._gridder: Gridder | None = None
        self._path: Array | None = None
        try:
            geometry = plan_geometry(scanner, settings.gridding)
        except InputError:
            return  # Without a known path there is no raw image.
        self._gridder, self._grid = Gridder(scanner, settings.gridding, geometry, band), geometry.raw
        cycles = max(scanner.trajectory.drive_frequencies_hz, default=0) / scanner.bin_width_hz
        self._path = period_path(scanner, max(2048, round(24 * cycles))).position_m

    def run(self, snapshot: Snapshot) -> Preview:
        import scipy.fft

        frame: Frame = snapshot.frame
        band, samples = self._front_end.band, self._scanner.period_samples
        corrected = self._front_end.run(frame, StageClock())
        length = 2 * scipy.fft.next_fast_len(3 * band.last // 2 + 1, True)
        signal = scipy.fft.irfft(np.pad(corrected[:, 0], ((0, 0), (band.first, 0))), length) * (
            length / samples
        )
        return Preview(
            snapshot,
            signal,
            View(self._gridder.run(corrected, StageClock()), self._grid) if self._gridder else None,
            self._path,
        )


class Previews(SnapshotFollower):
    """Keeps `latest` up to date with the newest snapshot. It shares no buffers with the pipeline."""

    def __init__(self, newest: Callable[[], Snapshot | None]) -> None:
        self.latest: Preview | None = None
        self._previewer: _Previewer | None = None
        self._made_for: object = None
        super().__init__(newest, "previews")

    def _follow(self, snapshot: Snapshot) -> None:
        if self.latest and self.latest.snapshot is snapshot:
            return
        try:
            previewer = self._previewer_for(snapshot)
            self.latest = previewer.run(snapshot) if previewer else Preview(snapshot)
        except Exception as error:
            # Signals also run under settings that were refused, and the banner has said why.
            _log.info("No preview for these settings: %s", error, exc_info=not isinstance(error, InputError))
            self._previewer, self.latest = None, Preview(snapshot)

    def _previewer_for(self, snapshot: Snapshot) -> _Previewer | None:
        scanner, settings = snapshot.settings.scanner.as_built, snapshot.settings.recon
        wanted = scanner, settings.corrections, settings.gridding
        if wanted != self._made_for:
            self._made_for, self._previewer = wanted, None
            if scanner.trajectory.encoding != "k-space":
                self._previewer = _Previewer(with_measured_fields(scanner), settings)
        return self._previewer
