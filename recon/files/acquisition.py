"""MDF's description of the drive and selection fields, and its conversion to and from a trajectory."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from recon.scanner.lissajous import Lissajous
from recon.scanner.trajectory import PointTrajectory
from recon.scanner.travelling_wave import TravellingWave

# Whole dividers of this clock hit any drive frequency up to 1 MHz to nine digits.
_FINE_CLOCK_HZ = 1e15


@dataclass(frozen=True, eq=False)
class Acquisition:
    """The acquisition parameters of an MDF file. None stands for unknown.

    Shapes use MDF's letters: J periods of Y time slots, and D drive channels of F components each.
    """

    base_frequency_hz: float = 0.0
    dividers: Array = field(default_factory=lambda: np.zeros((0, 1)))
    """(D, F) dividers of the base frequency. 0 where the writer could not store one."""
    strengths_t: Array | None = None
    """(J, D, F) peak drive strengths."""
    phases_rad: Array | None = None
    """(J, D, F) drive phases, relative to a sine."""
    waveforms: Array | None = None
    """(D, F) names."""
    gradient: Array | None = None
    """(J, Y, 3, 3) in T/m."""
    offset_fields: Array | None = None
    """(J, Y, 3) in T."""
    averages: int = 1
    topology: str = ""
    unit: str = "V"
    start_time: str = ""

    @property
    def is_driven(self) -> Array:
        """(D, F) mask of the components in use. Without known strengths, those with a divider above 1."""
        if self.strengths_t is None or not self.strengths_t.any():
            return np.asarray(self.dividers > 1)
        return np.asarray(self.strengths_t.any(axis=0))

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        """The known drive frequencies, without duplicates."""
        dividers = self.dividers[self.is_driven & (self.dividers > 0)] if self.base_frequency_hz > 0 else ()
        return tuple(dict.fromkeys(self.base_frequency_hz / float(divider) for divider in dividers))

    def lissajous(self) -> Lissajous | None:
        if self.gradient is None or self.strengths_t is None or self.phases_rad is None:
            return None
        offsets = np.zeros((1, 3)) if self.offset_fields is None else self.offset_fields.reshape(-1, 3)
        gradients, driven = self.gradient.reshape(-1, 3, 3), self.is_driven
        diagonal = np.diag(gradients[0])
        if not (
            self.base_frequency_hz > 0
            and self.strengths_t.any()
            and diagonal.all()
            and np.allclose(gradients, np.diag(diagonal), atol=1e-6)
            and all(np.allclose(values, values[0]) for values in (offsets, self.strengths_t, self.phases_rad))
            and not driven[3:].any()
            and driven.sum(axis=1).max() == 1
            and (self.dividers[driven] > 0).all()
            and (self.waveforms is None or (self.waveforms[driven] == "sine").all())
        ):
            return None
        axes = np.arange(min(len(driven), 3))
        used = axes, driven[axes].argmax(axis=1)
        strengths = self.strengths_t[0][used]
        return Lissajous(
            base_frequency_hz=self.base_frequency_hz,
            dividers=tuple(float(divider) if divider > 0 else 1.0 for divider in self.dividers[used]),
            amplitudes_t=tuple(np.abs(strengths).tolist()),
            phases_rad=tuple((self.phases_rad[0][used] + np.pi * (strengths < 0)).tolist()),
            gradient_t_per_m=tuple(diagonal.tolist()),
            offset_t=tuple(offsets[0].tolist()),
        )


def point_acquisition(scanner: Scanner) -> Acquisition:
    """Convert a scanner to MDF's acquisition parameters, as far as they can express it.

    Phases are those at each period's first sample.
    """
    trajectory, periods = scanner.trajectory, scanner.periods
    frequencies = np.array(trajectory.drive_frequencies_hz)
    facts = Acquisition(topology="MRI" if trajectory.encoding == "k-space" else "FFP")
    if isinstance(trajectory, PointTrajectory):
        facts = replace(facts, gradient=np.broadcast_to(np.diag(trajectory.gradient), (periods, 1, 3, 3)))
    base_hz, dividers = whole_dividers(frequencies, scanner)
    if isinstance(trajectory, Lissajous):
        base_hz, dividers = trajectory.base_frequency_hz, np.array(trajectory.dividers)
        frequencies = base_hz / dividers
        if (dividers % 1).any():
            base_hz, dividers = whole_dividers(frequencies, scanner)
        strengths, phases = trajectory.amplitudes_t, trajectory.phases_rad or (0.0,) * len(dividers)
        waveforms = ["sine"] * len(dividers)
        facts = replace(facts, offset_fields=np.broadcast_to(trajectory.offset_t, (periods, 1, 3)))
    elif isinstance(trajectory, TravellingWave):
        # The wave is no uniform field; its strength here is the peak of its field along the bore.
        strengths = (
            trajectory.gradient_t_per_m * trajectory.pass_length_m / np.pi,
            trajectory.sweep_amplitude_t,
        )
        phases, waveforms = (trajectory.wave_phase_rad, trajectory.sweep_phase_rad), ["custom", "sine"]
    else:
        return replace(facts, base_frequency_hz=base_hz, dividers=dividers[:, None])
    starts_s = scanner.trigger_s + np.arange(periods)[:, None] / scanner.bin_width_hz
    turns = np.array(phases) / (2 * np.pi) + np.round(starts_s * frequencies, 9)
    return replace(
        facts,
        base_frequency_hz=base_hz,
        dividers=dividers[:, None],
        strengths_t=np.broadcast_to(np.array(strengths)[:, None], (periods, len(dividers), 1)),
        phases_rad=2 * np.pi * ((turns[:, :, None] + 0.5) % 1 - 0.5),
        waveforms=np.array(waveforms, dtype=object)[:, None],
    )


def whole_dividers(frequencies_hz: Array, scanner: Scanner) -> tuple[float, Array]:
    """Find a base frequency, and integer dividers of it that give all the frequencies."""
    frequencies_hz = frequencies_hz[frequencies_hz > 0]
    cycles = [max(1, round(frequency / scanner.bin_width_hz)) for frequency in frequencies_hz]
    common_hz = math.lcm(*cycles) * scanner.bin_width_hz
    for clock_hz in (scanner.sample_rate_hz, common_hz, 2 * common_hz):
        dividers = np.round(clock_hz / frequencies_hz)
        exact = np.allclose(dividers * frequencies_hz, clock_hz, rtol=1e-12)
        if exact and ((dividers > 1) & (dividers < 2**53)).all():
            return clock_hz, dividers
    return _FINE_CLOCK_HZ, np.round(_FINE_CLOCK_HZ / frequencies_hz)
