"""The voltage that tracer gives in a field-free-point scanner, for simulated scans and matrices."""

import math
from functools import cached_property

import numpy as np
import scipy.fft

from recon.core.arrays import Array
from recon.core.fft import Transform, real_forward, real_inverse
from recon.scanner import Scanner
from recon.scanner.alignment import Alignment
from recon.scanner.particle_models.base import FieldInTime
from recon.scanner.particle_models.coverage import check_covered
from recon.scanner.receive_chain import chain_response, induction_response
from recon.scanner.trajectory import point_trajectory
from recon.scanner.transfer_function import TransferFunction

# A non-periodic frame is cut from a longer signal, with this margin for the chain's transients to decay.
_MARGIN_S = 4e-4


class SignalModel:
    """Simulates the receive signal of point samples.

    Works at the rate that the physics needs, which may lie far below or above the ADC's.

    `volts` gives `samples` values for a frame, every `stride`-th of the ADC's, starting `lead` values
    before the frame and ending as many after it. For one thread at a time.
    """

    def __init__(self, scanner: Scanner, measured_chain: TransferFunction | None) -> None:
        self.scanner = scanner
        self._trajectory = point_trajectory(scanner.trajectory, "Simulation")
        check_covered(scanner.particles, self._trajectory)
        needed_hz = self._needed_rate_hz()
        slowest = max(1, int(scanner.sample_rate_hz / needed_hz))
        self.stride = max(n for n in range(1, slowest + 1) if scanner.samples % n == 0)
        self._oversampling = math.ceil(needed_hz / scanner.sample_rate_hz)
        self.samples = scanner.samples // self.stride
        rate_hz = scanner.sample_rate_hz / self.stride
        self.is_periodic = self._trajectory.repeats_after(scanner.duration_s)
        self.lead = 0 if self.is_periodic else math.ceil(_MARGIN_S * rate_hz) + 8
        self._length = (
            self.samples if self.is_periodic else scipy.fft.next_fast_len(self.samples + 2 * self.lead, True)
        )
        self.times_s = scanner.trigger_s + (np.arange(self._length) - self.lead) / rate_hz
        fine = np.arange(self._length * self._oversampling) / (rate_hz * self._oversampling)
        self._fine_times_s = self.times_s[0] + fine
        self.turn_drives(0.0)
        self._frequencies_hz = np.fft.rfftfreq(self._length, 1 / rate_hz)
        self._response = (
            chain_response(scanner.receiver, measured_chain, self._frequencies_hz)
            * induction_response(scanner.receiver, self._frequencies_hz)
            * scanner.particles.relaxation_response(self._frequencies_hz)
            * scanner.receiver.sees_tracer[:, None]
            / self._oversampling
        ).astype(np.complex64)
        edge = self.lead * self._oversampling // 2
        self._fade = (np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / max(edge, 1)) ** 2).astype(np.float32)

    def turn_drives(self, angle_rad: float) -> None:
        """From now on, add this to every drive's phase."""
        trajectory = self._trajectory
        if angle_rad:
            trajectory = trajectory.aligned(
                Alignment(phases_rad=(angle_rad,) * len(trajectory.drive_frequencies_hz))
            )
        field = FieldInTime(
            trajectory.field_in_time, self._fine_times_s, max(trajectory.drive_frequencies_hz, default=0.0)
        )
        self._add_moments = self.scanner.particles.behaviour.adder(field)

    def _needed_rate_hz(self) -> float:
        """Return a sample rate that covers the moment's spectrum down to exp(-6.5).

        The spectrum falls as exp(-2 pi^2 f kT / (m slew)).
        """
        slew = self._trajectory.path(np.linspace(0, self.scanner.duration_s, 4099)).slew_t_per_s
        fastest = float(np.linalg.norm(slew, axis=1).max())
        from_particles = 2 * 6.5 * fastest / (2 * np.pi**2 * self.scanner.particles.field_scale_t)
        return max(from_particles, 32 * max(self._trajectory.drive_frequencies_hz, default=1.0))

    def moments(self, points_m: Array, amounts: Array, step: int = 0) -> Array:
        """Return the total moment along each coil, (channels, times). Any thread may call.

        Results for separate points add.
        """
        space = self._trajectory.field_in_space(points_m, step)
        axes = np.array(self.scanner.receiver.axis_numbers)
        out = np.zeros((len(axes), len(self._fine_times_s)), np.float32)
        self._add_moments(space.astype(np.float32), amounts.astype(np.float32), axes, out)
        return out

    @property
    def response(self) -> Array:
        """The gain (channels, bins) from the rfft of periodic moments to the spectrum of the voltage."""
        return np.asarray(self._response)

    def spectrum(self, moments: Array) -> Array:
        """Convert moments to the spectrum of the voltage. The ends of `moments` may be faded in place."""
        if edge := len(self._fade):
            moments[..., :edge] *= self._fade
            moments[..., -edge:] *= self._fade[::-1]
        spectra = np.empty((*moments.shape[:-1], len(self._frequencies_hz)), np.complex64)
        for index in np.ndindex(moments.shape[:-1]):
            self._forward.source[0] = moments[index]
            np.multiply(
                self._forward.run()[0, : spectra.shape[-1]], self._response[index[-1]], out=spectra[index]
            )
        return spectra

    def volts(self, moments: Array, delay_s: float = 0.0) -> Array:
        """Convert moments to volts (..., channels, samples + 2 * lead), sampled `delay_s` late."""
        spectra = self.spectrum(moments)
        if delay_s:
            spectra *= np.exp(2j * np.pi * delay_s * self._frequencies_hz)
        volts = np.empty((*moments.shape[:-1], self.samples + 2 * self.lead), np.float32)
        for index in np.ndindex(moments.shape[:-1]):
            self._inverse.source[0] = spectra[index]
            np.multiply(self._inverse.run()[0, : volts.shape[-1]], 1 / self._length, out=volts[index])
        return volts

    @cached_property
    def _forward(self) -> Transform:
        return real_forward(1, self._length * self._oversampling)

    @cached_property
    def _inverse(self) -> Transform:
        return real_inverse(1, self._length)
