"""The live spectrum analyser and tuning meter. Each follows the newest frame on a thread of its own."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.loop.following import SnapshotFollower
from app.loop.results import Snapshot
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.scanner import Scanner
from recon.spectrum.analyser import (
    SignalSpectrum,
    SpectrumAverage,
    hann_windowed,
    needs_window,
    undelayed,
    whole_spectrum,
)
from recon.spectrum.settings import Corrections
from recon.spectrum.tuning_meter import TuningMeter, TuningReadings

# The raw spectrum reaches past the pass band, so that the band can be dragged wider.
_REACH = 1.5
_log = logging.getLogger(__name__)
_Transform = Callable[[Frame], SignalSpectrum]


@dataclass(frozen=True, eq=False)
class AnalyserMode:
    """What the analyser measures. Another object starts the average anew, even if its values are the same."""

    corrected: bool = False
    """After the background and the corrections, in the pass band. Otherwise as at the ADC."""
    to_nyquist: bool = False
    """Otherwise a raw spectrum ends a little above the pass band, which is far cheaper for long frames."""
    hann: bool | None = None
    """Whether a raw spectrum is windowed. None leaves it to `needs_window`."""
    frames: int = 1
    coherent: bool = False
    holds_peaks: bool = False


@dataclass(frozen=True, eq=False)
class Analysis:
    snapshot: Snapshot
    mode: AnalyserMode
    spectrum: SignalSpectrum | None
    problem: str = ""
    """Why there is no spectrum."""


def _corrected(scanner: Scanner, corrections: Corrections) -> _Transform:
    # These imports are slow, and a whole spectrum needs neither them nor their planning.
    from recon.methods.front_end import FrontEnd

    if scanner.trajectory.encoding == "k-space":
        raise InputError("MRI signals have no corrections. Choose Raw.")
    front_end, scale = FrontEnd(scanner, corrections), np.float32(2 / scanner.period_samples)
    step_hz = scanner.bin_width_hz
    return lambda frame: SignalSpectrum.of_periods(
        front_end.run(frame, StageClock()) * scale, front_end.band.first * step_hz, step_hz
    )


def _raw_below(scanner: Scanner, highest_hz: float, hann: bool | None) -> _Transform:
    from recon.spectrum.band import Band, BandTransform

    transform, step_hz = BandTransform(scanner, Band.between(scanner, 0, highest_hz)), scanner.bin_width_hz
    scale = (transform.unit_gain * 2 / scanner.period_samples).astype(np.complex64)[:, None]
    is_windowed = needs_window(scanner) if hann is None else hann

    def run(frame: Frame) -> SignalSpectrum:
        bins = transform.run(frame.samples, StageClock()) * scale
        bins = undelayed(hann_windowed(bins) if is_windowed else bins, step_hz, step_hz, frame.delay_s)
        return SignalSpectrum.of_periods(bins, step_hz, step_hz)

    return run


def _transform_for(snapshot: Snapshot, mode: AnalyserMode) -> _Transform:
    scanner, corrections = snapshot.settings.scanner, snapshot.settings.recon.corrections
    if mode.corrected:
        return _corrected(scanner.as_built, corrections)
    highest_hz = _REACH * ((corrections.band_pass and corrections.max_frequency_hz) or np.inf)
    if mode.to_nyquist or not snapshot.has_image or highest_hz >= scanner.sample_rate_hz / 2:
        return lambda frame: whole_spectrum(scanner, frame, mode.hann)
    return _raw_below(scanner, highest_hz, mode.hann)


class LiveAnalyser(SnapshotFollower):
    """Keeps `latest` up to date with the newest frame. Any thread may read that, or replace `mode`."""

    def __init__(self, newest: Callable[[], Snapshot | None], mode: AnalyserMode) -> None:
        self.mode = mode
        self.latest: Analysis | None = None
        self._made_for: object = None
        self._transform: _Transform | None = None
        self._average, self._problem = SpectrumAverage(), ""
        super().__init__(newest, "analyser")

    def _follow(self, snapshot: Snapshot) -> None:
        mode, settings, spectrum = self.mode, snapshot.settings, None
        if self.latest and self.latest.snapshot is snapshot and self.latest.mode is mode:
            return
        wanted = mode, settings.scanner, settings.recon.corrections, snapshot.has_image
        try:
            if wanted != self._made_for:
                self._made_for, self._problem = wanted, ""
                self._average = SpectrumAverage(mode.frames, mode.coherent, mode.holds_peaks)
                self._transform = _transform_for(snapshot, mode)
            elif self.latest and self.latest.snapshot.frame is snapshot.frame:
                spectrum = self.latest.spectrum  # A frame that is redone must not count twice.
            if self._transform and spectrum is None:
                spectrum = self._average.add(self._transform(snapshot.frame))
        except Exception as error:
            _log.info("No spectrum: %s", error, exc_info=not isinstance(error, InputError))
            self._transform, self._problem = None, str(error)
        self.latest = Analysis(snapshot, mode, spectrum, self._problem)


@dataclass(frozen=True, eq=False)
class MeterState:
    snapshot: Snapshot
    readings: TuningReadings | None
    """None if the frame could not be measured."""
    start: TuningReadings | None
    full_scale: int


class LiveMeter(SnapshotFollower):
    """Keeps `latest` up to date with the newest frame. Any thread may read it, or set `start`."""

    def __init__(self, newest: Callable[[], Snapshot | None], full_scale: Callable[[], int]) -> None:
        self.latest: MeterState | None = None
        self.start: TuningReadings | None = None
        """The readings that the feedthrough is compared with."""
        self._meter, self._full_scale = TuningMeter(), full_scale
        super().__init__(newest, "tuning meter")

    def restart(self) -> None:
        """Forget the marked start and the phases, for another source."""
        self._meter, self.start, self.latest = TuningMeter(), None, None

    def _follow(self, snapshot: Snapshot) -> None:
        meter, start, latest, settings = self._meter, self.start, self.latest, snapshot.settings
        if latest and latest.snapshot is snapshot and latest.start is start:
            return
        meter.mark_start(start)
        readings, full_scale = None, self._full_scale()
        try:
            readings = meter.measure(
                settings.scanner,
                settings.recon.corrections,
                snapshot.frame,
                snapshot.previous_frame,
                full_scale,
            )
        except Exception:
            if latest is None or latest.readings:
                _log.exception("The frame could not be measured.")
        self.latest = MeterState(snapshot, readings, start, full_scale)
