"""The voltage that the tracer in the emulated rack's bore gives in the fields that the coils really make."""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.files.receive_chain import measured_chain
from recon.scanner import Scanner
from recon.scanner.langevin import add_moments
from recon.scanner.lissajous import Lissajous
from recon.scanner.particle_models.base import LANGEVIN_WIDTH
from recon.scanner.patched_lissajous import PatchedLissajous
from recon.scanner.receive_chain import chain_response, induction_response
from recon.scanner.rotating_line import RotatingLine
from recon.scanner.spectrometer import Spectrometer
from recon.scanner.travelling_wave import TravellingWave
from scanner_drivers.simulation.hidden_errors import true_scanner
from scanner_drivers.simulation.phantoms import create_phantom
from scanner_drivers.simulation.phantoms.phantom import Cloud, Phantom, Region
from scanner_drivers.simulation.rack_coils import EmulatedCoils, Fields
from scanner_drivers.simulation.settings import SimulatorSettings

_DIRT = np.array([[0.31, -0.33, 0.1], [-0.22, 0.36, -0.2]])
_GRAIN = 4e-4
"""Drive fields are rounded to this part of their rating, so that the signal is seldom computed anew."""
_KEPT_VALUES = 2**23
_Steady = tuple[tuple[str, float], ...]


def _region(scanner: Scanner) -> Region:
    design, width_t = scanner.trajectory, LANGEVIN_WIDTH * scanner.particles.field_scale_t
    if isinstance(design, Spectrometer):  # Its field is uniform, so any region will do.
        return Region((0.01, 0.01, 0), (0, 0, 0), 0.001)
    if isinstance(design, RotatingLine):
        return Region(
            (2 * design.reach_m, 2 * design.reach_m, 0), (0, 0, 0), width_t / design.gradient_t_per_m
        )
    figures = (
        [design.figure(at) for at in design.offsets_t] if isinstance(design, PatchedLissajous) else [design]
    )
    assert isinstance(figures[0], Lissajous | TravellingWave)
    centers = np.array([getattr(figure, "center_m") for figure in figures])  # noqa: B009
    extent, middle = np.ptp(centers, axis=0) + figures[0].extent_m, (centers.min(0) + centers.max(0)) / 2
    gradient = np.abs(figures[0].gradient)[extent > 0].min()
    return Region(tuple(extent.tolist()), tuple(middle.tolist()), float(width_t / gradient))


class EmulatedBore:
    """One cycle of the receive signal. Its sample n is taken `n - delay` samples after the trigger."""

    def __init__(
        self, scanner: Scanner, simulator: SimulatorSettings, coils: EmulatedCoils, delay: float
    ) -> None:
        if scanner.particles.model != "single" or scanner.fields.selection_file:
            raise InputError(
                'The simulated rack has particles of the model "single" in a linear selection field. Change '
                "scanner.particles.model, and remove scanner.fields.selection_file."
            )
        self.is_empty = False
        self.sample_m: Vector3 | None = None
        self._design, self._simulator, self._coils = scanner.trajectory, simulator, coils
        self._interval_s, rate_hz = scanner.interval_s, scanner.sample_rate_hz
        self.sample_s = 1 / rate_hz
        true = true_scanner(scanner, simulator.replace(phase_drift_rad_per_s=0))
        self._unseen = self._unseen_errors(true)
        self._scale_t, receiver = true.particles.field_scale_t, true.receiver
        is_line = isinstance(self._design, RotatingLine) and receiver.channels == 1
        self._axes = np.array([2] if is_line else receiver.axis_numbers)
        lengths = scanner.period_samples, scanner.samples, round(scanner.interval_s * rate_hz)
        self.cycle = min(lengths, key=lambda count: not self._design.repeats_after(count / rate_hz))
        """The samples after which the signal repeats."""
        slew = np.linalg.norm(2 * np.pi * coils.tuned_hz * coils.rated_t)
        fineness = max(2, math.ceil(0.7 * slew / self._scale_t / rate_hz))
        self._times_s = (np.arange(self.cycle * fineness) / fineness - delay) / rate_hz
        self._turning = np.exp(2j * np.pi * coils.tones_hz[:, None] * self._times_s).astype(np.complex64)
        self.waves = np.vstack([self._turning.imag, self._turning.real])[:, ::fineness].copy()
        """(2 tones, cycle): the sines, then the cosines."""
        hertz = np.fft.rfftfreq(self.cycle, 1 / rate_hz)
        self._response = (
            chain_response(receiver, measured_chain(receiver), hertz)
            * induction_response(receiver, hertz)
            * true.particles.relaxation_response(hertz)
            * (scanner.receiver.gains / receiver.gains)[:, None]
            * receiver.sees_tracer[:, None]
            / fineness
        ).astype(np.complex64)
        region = _region(scanner)
        if isinstance(self._design, Spectrometer):
            if self._design.swing_t:
                raise InputError(
                    'The simulated rack has no coil for a swing. Set digitizer.kind = "simulated".'
                )
            simulator = simulator.replace(phantom="points", points=[(0, 0, 0, 1)])
        self._phantom = create_phantom(region, simulator)
        self._dirt = Cloud(region.place(_DIRT), simulator.background * np.array([0.6, 0.4]))
        kept = max(4, _KEPT_VALUES // (self.cycle * len(self._axes)))
        self._fixed = lru_cache(max(4, kept // len(self._phantom.parts)))(self._fixed_volts)
        self._whole = lru_cache(kept)(self._whole_volts)
        # Compile now, not while a client waits for samples.
        self._cloud_volts(self._dirt, np.zeros((len(coils.coils), len(self._times_s)), np.float32), ())

    def _unseen_errors(self, true: Scanner) -> Array:
        """Return the factors between the fields at the sense coils and those in the bore."""
        design, built = self._design, true.trajectory
        if not self._simulator.hidden_errors:
            return np.ones(len(self._coils.coils))
        if not (isinstance(design, Lissajous) and isinstance(built, Lissajous)):
            raise InputError(
                "The rack hides errors in a Lissajous scanner alone. Turn simulator.hidden_errors off."
            )
        axes = ["xyz".index(coil.field) for coil in self._coils.coils]
        turns = np.subtract(built.phases_rad, design.phases_rad or 0.0)[axes]
        return np.asarray(np.array(built.amplitudes_t)[axes] / self._coils.rated_t * np.exp(1j * turns))

    def volts(self, fields: Fields, time_s: float) -> Array:
        """Return (channels, cycle) volts of tracer and of the amplifiers' distortion."""
        grains = np.round(fields.drive_t / (_GRAIN * self._coils.rated_t[:, None])) + 0.0
        is_still = type(self._phantom) is Phantom or self.is_empty or self.sample_m is not None
        tick = 0 if is_still else int(time_s / self._interval_s)
        sample_m = self.sample_m and tuple(self.sample_m)
        return self._whole(grains.tobytes(), tuple(fields.steady.items()), self.is_empty, sample_m, tick)

    def _drive_t(self, grains: bytes) -> Array:
        rounded = np.frombuffer(grains, complex).reshape(len(self._coils.coils), -1)
        phasors = rounded * (_GRAIN * self._coils.rated_t * self._unseen)[:, None]
        return np.ascontiguousarray((phasors.astype(np.complex64) @ self._turning).imag)

    def _whole_volts(
        self, grains: bytes, steady: _Steady, is_empty: bool, sample_m: Vector3 | None, tick: int
    ) -> Array:
        drive_t, simulator, time_s = self._drive_t(grains), self._simulator, tick * self._interval_s
        clouds, volts = [self._dirt], np.zeros((len(self._axes), self.cycle), np.float32)
        if sample_m is not None and not is_empty:
            clouds.append(Cloud(np.array([sample_m]), np.ones(1)))
        elif not is_empty:
            moving = self._phantom.moving(time_s)
            clouds.append(Cloud(moving.points_m, simulator.amount * moving.amounts))
            levels = (simulator.amount * self._phantom.levels(time_s)).astype(np.float32)
            volts += np.tensordot(levels, self._fixed(grains, steady), 1)
        points_m, amounts = np.vstack([c.points_m for c in clouds]), np.hstack([c.amounts for c in clouds])
        volts += self._cloud_volts(Cloud(points_m, amounts), drive_t, steady)
        level = drive_t[:, :: len(self._times_s) // self.cycle] / self._coils.rated_t[:, None]
        harmonics = (2 * level**2 + 4 * level**3 - 3 * level).sum(axis=0)
        volts += simulator.feedthrough_v * simulator.distortion * (harmonics - harmonics.mean())
        return volts

    def _fixed_volts(self, grains: bytes, steady: _Steady) -> Array:
        drive_t = self._drive_t(grains)
        return np.array([self._cloud_volts(part, drive_t, steady) for part in self._phantom.parts])

    def _cloud_volts(self, cloud: Cloud, drive_t: Array, steady: _Steady) -> Array:
        space = (self._space(cloud.points_m, dict(steady)) / self._scale_t).astype(np.float32)
        time = np.vstack([np.ones((1, drive_t.shape[1]), np.float32), drive_t])
        moments = np.zeros((len(self._axes), time.shape[1]), np.float32)
        add_moments(space, time, cloud.amounts.astype(np.float32), self._axes, moments)
        spectrum = scipy.fft.rfft(moments)[:, : self._response.shape[1]] * self._response
        return np.asarray(scipy.fft.irfft(spectrum, self.cycle))

    def _space(self, points_m: Array, steady: dict[str, float]) -> Array:
        """Return (points, 3, 1 + coils): the static field, and what a tesla of each drive coil adds."""
        design, names = self._design, [coil.field for coil in self._coils.coils]
        terms = np.zeros((len(points_m), 3, 1 + len(names)))
        terms[:, :, 0] = [steady.get(axis, 0.0) for axis in "xyz"]
        cosine, sine = steady.get("cos", 1.0), steady.get("sin", 0.0)
        x, y, z = points_m.T
        if isinstance(design, TravellingWave):
            turned = np.column_stack([x, cosine * y + sine * z, cosine * z - sine * y])
            order = [("wave-cos", "wave-sin", "sweep").index(name) for name in names]
            terms[:, :, 1:] = design.field_in_space(turned)[:, :, order] / self._coils.rated_t
            return terms
        if isinstance(design, RotatingLine):
            across = cosine * (x - design.axis_m[0]) + sine * (y - design.axis_m[1]) - design.offset_m
            terms[:, :, 0] += design.gradient_t_per_m * np.column_stack([cosine * z, sine * z, across])
        elif not isinstance(design, Spectrometer):
            assert isinstance(design, Lissajous | PatchedLissajous)
            terms[:, :, 0] += points_m * design.gradient_t_per_m
        for column, name in enumerate(names, start=1):
            terms[:, "xyz".index(name), column] = 1
        return terms
