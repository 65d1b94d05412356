"""Measure the harmonics of the sample's moment, and its loop, in a spectrometer's frames."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.files.line_acquisition import SineDrive
from recon.methods.front_end import correction_gains
from recon.methods.settings import ReconSettings
from recon.particles.loops import Loop, loop_of_harmonics, loop_of_swing
from recon.scanner import Scanner
from recon.scanner.receive_chain import induction_response
from recon.scanner.spectrometer_frames import repeats_in_frame, spectrometer_of
from recon.spectrum.gains import pass_band

SIGNIFICANT = 4.0
"""A harmonic counts as signal from this many times the noise."""
_LEAST_CYCLES_FOR_NOISE = 8
_HIGHEST_MIXING_ORDER = 7


@dataclass(frozen=True, eq=False)
class Measurement:
    """What one receive channel gives at one offset. A moment of 1 is a unit of tracer in saturation."""

    drive: SineDrive
    """The drive along the channel's coil or, if there is none, the first."""
    channel: int
    offset_t: Array
    """(3,)."""
    frames: int
    moments: Array
    """Harmonics 1, 2, ... as complex amplitudes, with phases from the drive's cosine. NaN out of band."""
    noise: Array
    """The rms of each one's noise. NaN if a frame has too few cycles to tell."""
    sensitivity_v_s: float
    loop: Loop | None
    mixing: dict[tuple[int, ...], tuple[float, complex]]
    """With several drives: the frequency and moment of each mixing product, by its multiples of them."""
    is_one_sine: bool
    """Whether the field is one sine and a constant offset, both along the coil."""
    notes: tuple[str, ...] = ()

    @property
    def numbers(self) -> Array:
        """The harmonics' numbers, from 1."""
        return np.arange(1, len(self.moments) + 1)

    @property
    def has_signal(self) -> bool:
        """Whether the second or third harmonic stands out of the noise."""
        return bool((np.abs(self.moments[1:3]) > SIGNIFICANT * np.nan_to_num(self.noise[1:3])).any())

    @property
    def fifth_over_third(self) -> float:
        """The ratio of the moment's amplitudes, which does not depend on the amount. NaN without signal."""
        third, fifth = np.abs(self.moments[[2, 4]])
        return float(fifth / third) if third > SIGNIFICANT * np.nan_to_num(self.noise[2]) else math.nan


def raw_spectrum(scanner: Scanner, samples: Array, delay_s: float = 0.0) -> Array:
    """Return the spectrum (channels, bins) of ADC counts in volts, as rfft scales it, without the delay."""
    spectrum = np.fft.rfft(samples.astype(float)) * scanner.receiver.gains[:, None]
    if delay_s:
        spectrum *= np.exp(-2j * np.pi * delay_s / scanner.duration_s * np.arange(spectrum.shape[1]))
    return np.asarray(spectrum)


class HarmonicMeter:
    """Turns frames into spectra, and a spectrum or the mean of several into a `Measurement`."""

    def __init__(self, scanner: Scanner, settings: ReconSettings) -> None:
        self.fields = spectrometer_of(scanner)
        repeats_in_frame(scanner)
        self.scanner = scanner = scanner.replace(periods=1)
        self._highest, self._subtracts = settings.spectrometer.harmonics, settings.corrections.background
        corrections = settings.corrections.replace(peak_filter=False, relaxation=False, derivative=False)
        band = pass_band(scanner, corrections)
        # From volts to the complex amplitude of the moment, with time counted from the sequence's zero.
        self._gains = np.full((scanner.receiver.channels, (scanner.samples + 1) // 2), np.nan, complex)
        gains = correction_gains(scanner, corrections, band) * 2 / scanner.samples
        gains *= np.exp(-2j * np.pi * band.frequencies_hz * (scanner.trigger_s + corrections.trigger_shift_s))
        gains /= induction_response(scanner.receiver, band.frequencies_hz)
        is_inside = band.bins < self._gains.shape[1]
        self._gains[:, band.bins[is_inside]] = gains[:, is_inside]
        self.channels: list[int] = np.flatnonzero(scanner.receiver.sees_tracer).tolist()
        if any(np.isnan(self._gains[n, self._cycles(n) * np.array([3, 5])]).any() for n in self.channels):
            raise InputError(
                "The band leaves out the third or the fifth harmonic. Widen it with min_frequency_hz and "
                "max_frequency_hz in [recon.corrections]."
            )

    def drive(self, channel: int) -> SineDrive:
        """Return the drive whose harmonics a channel reports."""
        axis, sines = self.scanner.receiver.axis_numbers[channel], self.fields.sines
        return SineDrive(*next((sine for sine in sines if sine[0] == axis), sines[0]))

    def subtracts(self, frame: Frame) -> bool:
        """Return whether `spectrum` takes the empty holder off this frame."""
        return self._subtracts and frame.background is not None

    def spectrum(self, frame: Frame) -> Array:
        """Return a frame's spectrum (channels, bins) in volts, less that of the empty holder."""
        if not self.subtracts(frame):
            return raw_spectrum(self.scanner, frame.samples, frame.delay_s)
        assert frame.background is not None
        if not frame.delay_s:
            return raw_spectrum(self.scanner, frame.samples - frame.background)
        delayed = raw_spectrum(self.scanner, frame.samples, frame.delay_s)
        return np.asarray(delayed - raw_spectrum(self.scanner, frame.background))

    def third_and_fifth(self, spectrum: Array) -> Array:
        """Return the amplitudes (channels, 2) of the moment's third and fifth harmonic."""
        places = [(n, self._cycles(n) * np.array([3, 5])) for n in range(len(spectrum))]
        return np.abs([spectrum[place] * self._gains[place] for place in places])

    def measure(self, spectrum: Array, channel: int, step: int = 0, frames: int = 1) -> Measurement:
        """Measure one channel of a spectrum, which is the mean of `frames` frames of one step."""
        drive, cycles, fields = self.drive(channel), self._cycles(channel), self.fields
        gains, offset_t = self._gains[channel], fields.step_offsets_t[step]
        volts = spectrum[channel, : len(gains)]
        bins = np.arange(cycles, len(gains), cycles)
        moments = volts[bins] * gains[bins] * np.exp(-1j * bins / cycles * (drive.phase_rad - np.pi / 2))
        noise = _noise_near(volts, bins, cycles) * np.abs(gains[bins])
        is_along = (
            len(fields.driven_axes) == 1 and self.scanner.receiver.axis_numbers[channel] == drive.channel
        )
        loop, notes = None, []
        if not is_along:
            notes.append("A loop needs a single drive, and a coil along it.")
        elif np.isnan(moments[0]):
            notes.append("A loop needs the fundamental, which is outside the band.")
        elif fields.swing_t:
            loop = self._swung_loop(volts * gains, cycles, offset_t[drive.channel])
        else:
            # Harmonics past the last significant one would only add noise.
            strong = np.flatnonzero(np.abs(moments) > SIGNIFICANT * np.nan_to_num(noise))
            kept = np.nan_to_num(moments[: strong[-1] + 1 if len(strong) else 1])
            loop = loop_of_harmonics(kept, drive.amplitude_t, offset_t[drive.channel])
        if loop and loop.peak < 0 and abs(moments[2]) > SIGNIFICANT * noise[2]:
            notes.append("The loop falls. Check the coil's polarity, the drive's phase and the background.")
        if fields.swing_t:
            notes.append("The harmonics are means over the swing.")
        return Measurement(
            drive, channel, offset_t, frames, moments[: self._highest], noise[: self._highest],
            self.scanner.receiver.sensitivity_v_s, loop, self._mixing(volts, gains),
            is_along and not fields.swing_t and not np.delete(offset_t, drive.channel).any(), tuple(notes),
        )  # fmt: skip

    def _cycles(self, channel: int) -> int:
        return round(self.drive(channel).frequency_hz * self.scanner.duration_s)

    @cached_property
    def _swung_field(self) -> tuple[Array, Array]:
        times_s = np.arange(self.scanner.samples) / self.scanner.sample_rate_hz
        axis = self.fields.driven_axes[0]
        return self.fields.varying_field(times_s)[axis], self.fields.varying_field(times_s, True)[axis]

    def _swung_loop(self, moments: Array, cycles: int, offset_t: float) -> Loop:
        samples = self.scanner.samples
        rates = np.nan_to_num(moments) * 2j * np.pi * np.arange(len(moments)) * self.scanner.bin_width_hz
        # A receiver hardly passes the swing itself, and dividing by its gain there would only raise noise.
        rates[: cycles // 2] = 0
        field_t, slew = self._swung_field
        return loop_of_swing(np.fft.irfft(rates, samples) * samples / 2, field_t + offset_t, slew)

    def _mixing(self, volts: Array, gains: Array) -> dict[tuple[int, ...], tuple[float, complex]]:
        drives, found = self.fields.sines[: len(self.fields.driven_axes)], {}
        reach = range(-_HIGHEST_MIXING_ORDER, _HIGHEST_MIXING_ORDER + 1)
        for orders in product(reach, repeat=len(drives)):
            if orders.count(0) > len(orders) - 2 or sum(map(abs, orders)) > _HIGHEST_MIXING_ORDER:
                continue
            frequency_hz = sum(order * sine[1] for order, sine in zip(orders, drives, strict=True))
            if 0 < (place := round(frequency_hz * self.scanner.duration_s)) < len(gains):
                phase = sum(order * (sine[3] - np.pi / 2) for order, sine in zip(orders, drives, strict=True))
                found[orders] = frequency_hz, complex(volts[place] * gains[place] * np.exp(-1j * phase))
        return found


def _noise_near(volts: Array, bins: Array, cycles: int) -> Array:
    """Estimate the noise's rms from the bins below each harmonic. Their median ignores other lines."""
    if cycles < _LEAST_CYCLES_FOR_NOISE:
        return np.full(len(bins), np.nan)
    between = np.abs(volts[: bins[-1]]).reshape(-1, cycles)[:, 1:]
    return np.asarray(np.median(between, axis=1) / math.sqrt(math.log(2)))
