"""The pass band of a frame, and its fast Fourier transform."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.blocks import stacked
from recon.core.errors import InputError
from recon.core.fft import real_forward
from recon.core.timing import StageClock
from recon.scanner import Scanner
from recon.spectrum.decimation import Decimator, decimation_factor

_TAPER_FRACTION = 0.025


@dataclass(frozen=True)
class Band:
    """The bins from `first` to `last`, both included."""

    first: int
    last: int
    bin_width_hz: float

    @classmethod
    def between(cls, scanner: Scanner, low_hz: float, high_hz: float | None) -> "Band":
        """Return the band between two frequencies; None means up to the Nyquist frequency.

        DC is always left out: a coil passes none, and an ADC's offset lands there.
        """
        width, highest = scanner.bin_width_hz, scanner.period_samples // 2
        first = max(1, math.ceil(low_hz / width - 1e-6))
        last = highest if high_hz is None else min(highest, math.floor(high_hz / width + 1e-6))
        if first > last:
            raise InputError(
                f"No frequency bin lies in the band from {low_hz:g} to {high_hz or highest * width:g} Hz; "
                f"the scan has one every {width:g} Hz up to {highest * width:g} Hz. Widen it with "
                "--min-freq and --max-freq (in [recon.corrections])."
            )
        return cls(first, last, width)

    @property
    def bins(self) -> Array:
        """The indices of the bins, with 0 for DC."""
        return np.arange(self.first, self.last + 1)

    @property
    def frequencies_hz(self) -> Array:
        """The frequency of each bin."""
        return self.bins * self.bin_width_hz

    @property
    def span(self) -> slice:
        """The slice that selects the band from a full spectrum."""
        return slice(self.first, self.last + 1)


def taper(scanner: Scanner, count: int) -> Array:
    """Return a period's window at `count` even steps: flat, with cosine ends if the drive is not periodic.

    Without them the jump at the ends would spread the feedthrough over the whole band.
    """
    return np.ones(count) if scanner.is_periodic else faded_ends(np.arange(count) / count)


def faded_ends(position: Array) -> Array:
    """Evaluate a Tukey window at positions from 0 to 1."""
    inward = np.minimum(np.minimum(position, 1 - position) / _TAPER_FRACTION, 1)
    return np.asarray(np.sin(np.pi / 2 * inward) ** 2)


class BandTransform:
    """Decimates and Fourier transforms a frame's counts to the pass band.

    The result times `unit_gain` is the rfft of the tapered volts.
    """

    def __init__(self, scanner: Scanner, band: Band) -> None:
        samples = scanner.period_samples
        factor = decimation_factor(samples, band.last)
        self._decimator = Decimator(samples, factor, band.last) if factor > 1 else None
        self._transform = real_forward(scanner.receiver.channels * scanner.periods, samples // factor)
        self._taper = None if scanner.is_periodic else taper(scanner, samples // factor).astype(np.float32)
        self._band = self._transform.target.reshape(-1, scanner.periods, samples // factor // 2 + 1)[
            ..., band.span
        ]
        self._span = band.span
        response = self._decimator.response(band.bins) if self._decimator else np.ones(len(band.bins))
        self.unit_gain: Array = scanner.receiver.gains[:, None] / response

    def run(self, samples: Array, clock: StageClock) -> Array:
        """Transform (channels, samples) to (channels, periods, band). The next call overwrites the result."""
        signal = self._transform.source
        self._fill(signal, samples)
        if self._decimator:
            clock.lap("decimation")
        if self._taper is not None:
            signal *= self._taper
        self._transform.run()
        clock.lap("fft")
        return self._band

    def run_block(self, frames: Sequence[Array], clock: StageClock) -> Array:
        """Transform several frames' samples to (frames, channels, periods, band), exactly as `run` does."""
        signals = self._transform.sources(len(frames))
        if self._decimator:
            for samples, signal in zip(frames, signals, strict=True):
                self._fill(signal, samples)
            clock.lap("decimation")
        else:
            signals[...] = stacked(frames).reshape(signals.shape)
        if self._taper is not None:
            signals *= self._taper
        spectra = self._transform.run_block(len(frames))
        clock.lap("fft")
        return spectra.reshape(len(frames), *self._band.shape[:2], -1)[..., self._span]

    def _fill(self, signal: Array, samples: Array) -> None:
        kind = np.int16 if samples.dtype == np.int16 else np.float32
        rows = np.ascontiguousarray(samples, kind).reshape(len(signal), -1)
        if self._decimator:
            # Numba compiles anew for writeable arrays, which would stall the first frame of that kind.
            rows.flags.writeable = False
            self._decimator.run(rows, signal)
        else:
            signal[...] = rows
