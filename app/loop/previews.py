"""Compute the spectrum and raw image for the display, on a thread of their own and at a limited rate."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from app.loop.results import Snapshot
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.methods.front_end import FrontEnd
from recon.methods.pipeline import View
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.spectrum.band import Band, BandTransform
from recon.xspace.geometry import period_path, plan_geometry
from recon.xspace.gridder import Gridder

_INTERVAL_S = 1 / 12
# The share of one core that previews may take.
_DUTY = 0.08
# The raw spectrum reaches past the band, so that the band can be dragged wider.
_SPECTRUM_REACH = 1.5
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class AmplitudeSpectrum:
    frequencies_hz: Array
    amplitudes_v: Array
    """(channels, frequencies), averaged over a frame's periods."""


@dataclass(frozen=True, eq=False)
class Preview:
    snapshot: Snapshot
    raw_spectrum: AmplitudeSpectrum | None = None
    corrected_spectrum: AmplitudeSpectrum | None = None
    corrected_signal: Array | None = None
    """(channels, times): volts at even steps through the first period."""
    raw_image: View | None = None
    """For a turning slice, the newest slice in its own axes."""
    path_m: Array | None = None
    """(times, 3): the field-free point through one period. The same object until the scanner changes."""


class _Previewer:
    def __init__(self, scanner: Scanner, settings: ReconSettings) -> None:
        self._scanner = scanner
        self._front_end = FrontEnd(scanner, settings.corrections)
        band = self._front_end.band
        self._wide = Band.between(scanner, 0, _SPECTRUM_REACH * band.last * band.bin_width_hz)
        self._transform = BandTransform(scanner, self._wide)
        self._raw_scale = (np.abs(self._transform.unit_gain) * 2 / scanner.period_samples).astype(np.float32)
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
        raw = np.abs(self._transform.run(frame.samples, StageClock())).mean(axis=1) * self._raw_scale
        corrected = self._front_end.run(frame, StageClock())
        length = 2 * scipy.fft.next_fast_len(3 * band.last // 2 + 1, True)
        signal = scipy.fft.irfft(np.pad(corrected[:, 0], ((0, 0), (band.first, 0))), length) * (
            length / samples
        )
        return Preview(
            snapshot,
            AmplitudeSpectrum(self._wide.frequencies_hz, raw),
            AmplitudeSpectrum(band.frequencies_hz, np.abs(corrected).mean(axis=1) * (2 / samples)),
            signal,
            View(self._gridder.run(corrected, StageClock()), self._grid) if self._gridder else None,
            self._path,
        )


class Previews:
    """Keeps `latest` up to date with the newest snapshot. It shares no buffers with the pipeline."""

    def __init__(self, newest: Callable[[], Snapshot | None]) -> None:
        self.latest: Preview | None = None
        self._newest = newest
        self._previewer: _Previewer | None = None
        self._made_for: object = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, name="previews", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join(10)

    def _work(self) -> None:
        pause_s = _INTERVAL_S
        while not self._closed.wait(pause_s):
            snapshot, pause_s = self._newest(), _INTERVAL_S
            if snapshot is None or (self.latest and self.latest.snapshot is snapshot):
                continue
            try:
                previewer = self._previewer_for(snapshot)
                started_s = perf_counter()
                self.latest = previewer.run(snapshot) if previewer else Preview(snapshot)
                pause_s = min(max(_INTERVAL_S, (perf_counter() - started_s) / _DUTY), 1.0)
            except Exception:
                _log.exception("No preview for these settings; imaging goes on without.")
                self._previewer, self.latest = None, Preview(snapshot)

    def _previewer_for(self, snapshot: Snapshot) -> _Previewer | None:
        scanner, settings = snapshot.settings.scanner.as_built, snapshot.settings.recon
        wanted = scanner, settings.corrections, settings.gridding
        if wanted != self._made_for:
            self._made_for, self._previewer = wanted, None
            if scanner.trajectory.encoding != "k-space":
                self._previewer = _Previewer(scanner, settings)
        return self._previewer
