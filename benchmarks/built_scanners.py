"""Seeded scanners that differ from their design, by physics that shares no code with the product.

They have what the alignment's model lacks: a log-normal spread of core sizes, a travelling wave whose field
grows towards the wall as a real coil's does, receive coils that are not uniform, a second low-pass, dirt in
the bore, and a distorted feedthrough.
"""

import numpy as np
from scipy.special import i0, i1

import config
from recon import Frame

KINDS = {"wave": "twmpi", "lissajous-2d": "lissajous-2d", "lissajous-3d": "lissajous-3d", "line": "ffl"}
# In millimetres: where the sample is put, and the points of the test scan.
PLACES = {
    "wave": [(-15, 6, 0), (0, 0, 0), (18, 8, 0)],
    "lissajous-2d": [(-6, 3, 0), (0, 0, 0), (4, -7, 0)],
    "lissajous-3d": [(-6, 3, 2), (0, 0, 0), (4, 7, -3), (6, -5, 1)],
    "line": [(-2, 1, 0), (0, 0, 0), (1, 2, 0)],
}
POINTS = {
    "wave": [(-20, -5, 0), (-8, 7, 0), (2, -6, 0), (11, 4, 0), (23, -2, 0)],
    "lissajous-2d": [(6, 5, 0), (-7, -1, 0), (1.5, -6, 0)],
    "lissajous-3d": [(5, 5, -2), (-6, -1, 2.5), (1.5, -6, 0.5)],
    "line": [(1.9, 0.9, 0), (-1.7, 1.2, 0), (0.2, -2.0, 0)],
}
_SIZES, _SHARES = np.polynomial.hermite_e.hermegauss(5)


def design(kind, overrides=None):
    """The preset, imaged by deconvolution, with nothing known of its receive chain."""
    unknown = {f"scanner.receiver.{key}": None for key in ("high_pass_hz", "resonance_hz", "quality")}
    return config.load(KINDS[kind], unknown, {"recon.method": "deconvolution"}, overrides or {})


class BuiltScanner:
    """Every error is an attribute, which a test may set before it scans."""

    def __init__(self, scanner, seed):
        self.scanner, self.random = scanner, np.random.default_rng([seed, 7])
        uniform, choice, channels = self.random.uniform, self.random.choice, scanner.receiver.channels
        self.frequencies_hz = np.array(scanner.trajectory.drive_frequencies_hz)
        drives = len(self.frequencies_hz)
        self.phases_rad = uniform(-np.pi, np.pi, drives)
        self.strengths = uniform(0.88, 1.12, drives)
        self.delay_s = uniform(0, 3e-6)
        self.direction = choice([-1, 1])
        self.first_angle_rad, self.axis_m = uniform(-np.pi, np.pi), uniform(-4e-4, 4e-4, 2)
        self.line_offset_m = uniform(-2e-4, 2e-4)
        self.coils = np.array(scanner.receiver.axis_numbers)[self.random.permutation(channels)]
        self.gains = choice([-1, 1], channels) * uniform(0.5, 2, channels)
        self.high_pass_hz, self.resonance_hz = uniform(8e3, 50e3, channels), uniform(350e3, 900e3, channels)
        self.quality = uniform(0.7, 3, channels)
        self.diameter_m = scanner.particles.diameter_m * uniform(0.8, 1.05)
        self.spread = uniform(0.08, 0.2)
        self.relaxation_s = scanner.particles.relaxation_s * uniform(0.3, 3)
        self.feedthrough_v = uniform(0.03, 0.15, (channels, drives))
        self.feedthrough_rad = uniform(-np.pi, np.pi, (channels, drives))
        self.noise_v, self.dirt = 3e-4, 0.1
        self._stride = 4 if scanner.sample_rate_hz > 5e6 else 1

    def frames(self, points_mm, amounts=None):
        """One sweep with these points in the bore, each frame with a background of its own noise."""
        points_m = 1e-3 * np.array(points_mm, float).reshape(-1, 3)
        amounts = np.ones(len(points_m)) if amounts is None else amounts
        empty = self._empty_volts()
        background = self._counts(empty, self.noise_v / 2).astype(np.float32)
        return [
            Frame(
                self._counts(empty + self._volts(points_m, amounts, step), self.noise_v),
                step,
                background=background,
            )
            for step in range(self.scanner.trajectory.steps)
        ]

    def _counts(self, volts, noise_v):
        noisy = volts + noise_v * self.random.standard_normal(volts.shape, np.float32)
        return np.clip(np.round(noisy / self.scanner.receiver.gains[:, None]), -32768, 32767).astype(np.int16)

    def _angles(self, times_s):
        return 2 * np.pi * self.frequencies_hz[:, None] * (times_s - self.delay_s) + self.phases_rad[:, None]

    def _empty_volts(self):
        angles = self._angles(np.arange(self.scanner.samples) / self.scanner.sample_rate_hz)
        leak = angles + self.feedthrough_rad[..., None]
        waves = np.cos(leak) + 0.03 * np.cos(2 * leak) + 0.03 * np.cos(3 * leak)
        volts = (self.feedthrough_v[..., None] * waves).sum(axis=1)
        if self.scanner.trajectory.steps > 1:
            return volts
        return volts + self._volts(np.array([[0.003, -0.009, 0.001]]), [self.dirt], 0)

    def _volts(self, points_m, amounts, step):
        scanner = self.scanner
        if scanner.trajectory.kind == "field-free-line":
            cycle = round(scanner.sample_rate_hz / scanner.trajectory.frequency_hz)
            periods = step * scanner.periods + np.arange(scanner.periods)
            cycles = [self._period(points_m, amounts, period, cycle, 0) for period in periods]
            return np.hstack([np.tile(volts, scanner.period_samples // cycle) for volts in cycles])
        fits = np.allclose(np.sin(np.pi * self.frequencies_hz * scanner.duration_s), 0, atol=1e-6)
        return self._period(points_m, amounts, step, scanner.samples, 0 if fits else 1000)

    def _period(self, points_m, amounts, step, samples, margin):
        rate_hz, count = self.scanner.sample_rate_hz, samples + 2 * margin
        angles = self._angles((np.arange(0, count, self._stride) - margin) / rate_hz)
        moments = np.zeros((len(self.coils), angles.shape[1]))
        for point, amount in zip(points_m, amounts, strict=True):
            field = self._field(point, angles, step)
            size = np.linalg.norm(field, axis=0) + 1e-9
            sensitivity = 1 - 0.15 * np.sum((point / 0.025) ** 2)
            moments += amount * sensitivity * self._magnetisation(size) * field[self.coils] / size
        if margin:
            inward = np.minimum(np.arange(moments.shape[1]), np.arange(moments.shape[1])[::-1])
            moments *= np.sin(np.pi / 2 * np.minimum(2 * inward * self._stride / margin, 1)) ** 2
        spectrum = np.fft.rfft(moments) * self._stride
        s = 2j * np.pi * np.arange(spectrum.shape[1]) * rate_hz / count
        resonance = s / (2 * np.pi * self.resonance_hz[:, None])
        spectrum *= (
            self.scanner.receiver.sensitivity_v_s * self.gains[:, None] * s / (1 + s * self.relaxation_s)
        )
        spectrum *= s / (s + 2 * np.pi * self.high_pass_hz[:, None]) / (1 + s / (2 * np.pi * 1.5e6))
        spectrum /= 1 + resonance / self.quality[:, None] + resonance**2
        return np.fft.irfft(spectrum, count)[:, margin : margin + samples]

    def _magnetisation(self, field_t):
        total = 0
        for size, share in zip(_SIZES, _SHARES / _SHARES.sum(), strict=True):
            moment = 474e3 * np.pi / 6 * (self.diameter_m * np.exp(self.spread * size)) ** 3
            argument = np.maximum(moment * field_t / (1.380649e-23 * 295), 1e-4)
            total = total + share * (1 / np.tanh(argument) - 1 / argument)
        return total

    def _field(self, point, angles, step):
        """(3, times) in tesla."""
        path, field = self.scanner.trajectory, np.zeros((3, angles.shape[1]))
        if path.kind == "lissajous":
            field[: len(angles)] = (self.strengths * path.amplitudes_t)[:, None] * np.sin(angles)
            return field + (np.array(path.gradient_t_per_m) * point)[:, None]
        if path.kind == "field-free-line":
            turned = 2 * np.pi * step / (self.scanner.periods * path.frames_per_turn)
            angle = self.first_angle_rad + self.direction * turned
            distance = (point[:2] - self.axis_m) @ [np.cos(angle), np.sin(angle)] - self.line_offset_m
            field[2] = path.gradient_t_per_m * distance + self.strengths[0] * path.amplitude_t * np.sin(
                angles[0]
            )
            return field
        # The wave's field is the gradient of a harmonic potential. Coil and sweep turn with the slice.
        wavenumber, turn = np.pi / path.pass_length_m, np.exp(-1j * np.pi * step / path.slices)
        across = (point[1] + 1j * point[2]) * turn
        radius, along = abs(across) + 1e-12, wavenumber * point[0] - self.direction * angles[0]
        peak = self.strengths[0] ** 0.25 * path.gradient_t_per_m / wavenumber
        field[0] = peak * i0(wavenumber * radius) * np.sin(along)
        field[1:] = np.outer(
            [across.real, across.imag], -peak * i1(wavenumber * radius) / radius * np.cos(along)
        )
        field[1] += self.strengths[1] * path.sweep_amplitude_t * np.sin(angles[1])
        return field
