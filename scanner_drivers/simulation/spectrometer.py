"""A simulated spectrometer with a sample in its holder."""

import math
from functools import lru_cache

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.files.receive_chain import measured_chain
from recon.scanner import Scanner
from recon.scanner.particle_models.base import FieldInTime
from recon.scanner.particle_models.coverage import check_covered
from recon.scanner.receive_chain import chain_response, induction_response
from recon.scanner.spectrometer_frames import repeats_in_frame, spectrometer_of
from scanner_drivers.simulation.adc import Adc
from scanner_drivers.simulation.feedthrough import Feedthrough
from scanner_drivers.simulation.settings import SimulatorSettings

_LEAST_SAMPLES_IN_CYCLE = 256
_KEPT_VALUES = 2**24
# The holder's dirt is other material than the sample: it saturates at this field, with no lag.
_DIRT_FIELD_T = 0.008


class SimulatedSpectrometer:
    """The `FrameSource` of a spectrometer. `simulator.amount` is the sample, and `background` the holder."""

    def __init__(self, scanner: Scanner, settings: SimulatorSettings) -> None:
        self.scanner, self.empty = scanner, False
        self.sample_m: Vector3 | None = None
        self._settings, self._fields = settings, spectrometer_of(scanner)
        fields, particles, receiver = self._fields, scanner.particles, scanner.receiver
        check_covered(particles, fields)
        self._repeats = repeats_in_frame(scanner)
        self._samples = scanner.samples // self._repeats
        # The moment's spectrum falls as exp(-2 pi^2 f field_scale / slew), and must not alias.
        slew = sum(math.tau * frequency_hz * peak_t for _, frequency_hz, peak_t, _ in fields.sines)
        fastest_hz = max(fields.drive_frequencies_hz)
        needed_hz = max(slew / particles.field_scale_t, _LEAST_SAMPLES_IN_CYCLE * fastest_hz)
        self._fineness = math.ceil(needed_hz / scanner.sample_rate_hz)
        fine = np.arange(self._samples * self._fineness) / (scanner.sample_rate_hz * self._fineness)
        in_time = FieldInTime(self._terms, scanner.trigger_s + fine, fastest_hz)
        self._varying_t, self._add_moments = in_time.terms[1:], particles.behaviour.adder(in_time)
        self._frequencies_hz = np.fft.rfftfreq(self._samples, 1 / scanner.sample_rate_hz)
        self._response = (
            chain_response(receiver, measured_chain(receiver), self._frequencies_hz)
            * induction_response(receiver, self._frequencies_hz)
            * receiver.sees_tracer[:, None]
        )
        times_s = scanner.trigger_s + np.arange(scanner.samples) / scanner.sample_rate_hz
        self._feedthrough, self._adc = Feedthrough(scanner, settings, times_s), Adc(scanner, settings)
        self._spectra = lru_cache(max(1, _KEPT_VALUES // (self._samples * receiver.channels)))(self._compute)
        self.render(0)

    def render(self, number: int, delay_s: float = 0.0) -> Array:
        """Simulate frame `number` as int16 (channels, samples), sampled `delay_s` late."""
        amount = 0.0 if self.empty else self._settings.amount if self.sample_m is None else 1.0
        sample, dirt = self._spectra(number % self._fields.steps)
        spectrum = amount * sample + self._settings.background * dirt
        if delay_s:
            spectrum *= np.exp(2j * np.pi * delay_s * self._frequencies_hz)
        volts = np.tile(np.fft.irfft(spectrum, self._samples).astype(np.float32), self._repeats)
        volts += self._feedthrough.volts(number * self.scanner.interval_s, delay_s)
        return self._adc.digitize(volts, number)

    def _terms(self, times_s: Array) -> Array:
        return np.vstack([np.ones_like(times_s), self._fields.varying_field(times_s)])

    def _compute(self, step: int) -> tuple[Array, Array]:
        """Return the voltage spectra (channels, bins) of a unit of sample and of dirt, over one repeat."""
        offset_t, axes = self._fields.step_offsets_t[step], np.array(self.scanner.receiver.axis_numbers)
        field_t = self._varying_t + offset_t[:, None]
        dirt = field_t[axes] / np.sqrt(np.square(field_t).sum(axis=0) + _DIRT_FIELD_T**2)
        spectra = np.fft.rfft([self._moments(offset_t, field_t, axes), dirt])
        spectra = spectra[..., : len(self._frequencies_hz)] * self._response / self._fineness
        return spectra[0] * self.scanner.particles.relaxation_response(self._frequencies_hz), spectra[1]

    def _moments(self, offset_t: Array, field_t: Array, axes: Array) -> Array:
        particles, moments = self.scanner.particles, np.zeros((len(axes), field_t.shape[1]), np.float32)
        if not (self._fields.swing_t and particles.model in ("brownian", "neel")):
            space = np.column_stack([offset_t, np.eye(3)])[None].astype(np.float32)
            self._add_moments(space, np.ones(1, np.float32), axes, moments)
            return moments
        # These models tabulate single drive cycles, and under a swing no two cycles are alike.
        axis = self._fields.driven_axes[0]
        if np.delete(offset_t, axis).any():
            raise InputError(
                f'The model "{particles.model}" needs a field that keeps its axis. Remove the offset across '
                "the drive, or choose another scanner.particles.model."
            )
        moments[axes == axis] = particles.behaviour.cycle(
            field_t[axis], self._samples / self.scanner.sample_rate_hz
        )
        return moments
