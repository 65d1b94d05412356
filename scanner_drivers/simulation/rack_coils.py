"""The emulated rack's amplifiers and coils: the fields that follow from the volts on the boards' outputs.

The drive coils are resonant, coupled, off their calibration, and weaken as they warm. A phasor
A exp(j phi) stands for A sin(2 pi f t + phi).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from recon.scanner.rotating_line import RotatingLine
from recon.scanner.spectrometer import Spectrometer
from recon.scanner.travelling_wave import TravellingWave
from scanner_drivers.coils.settings import FocusCoil
from scanner_drivers.simulation.rack_settings import RackOptions
from scanner_drivers.simulation.red_pitaya_board import EmulatedBoard

ROOM_CELSIUS = 22.0
_WARM_KELVIN = 25.0
_QUALITY = 6.0
# For a coil_error of 1: each coil's error of gain, and of phase in radians.
_GAIN_ERRORS, _PHASE_ERRORS = np.array([1.0, -1.0, 0.95]), np.array([2.0, -3.0, -2.5])


def built_for(scanner: Scanner) -> dict[str, tuple[float, float]]:
    """Return the frequency that each drive coil is tuned to, and the peak field that it is built for."""
    design = scanner.trajectory
    if isinstance(design, RotatingLine):
        return {"z": (design.frequency_hz, design.amplitude_t)}
    if isinstance(design, TravellingWave):
        wave = design.wave_frequency_hz, design.gradient_t_per_m * design.pass_length_m / math.pi
        sweep = design.sweep_frequency_hz, design.sweep_amplitude_t
        return {"wave-cos": wave, "wave-sin": wave, "sweep": sweep}
    if isinstance(design, Spectrometer):
        return {"xyz"[n]: (design.frequencies_hz[n], design.amplitudes_t[n]) for n in design.driven_axes}
    values = design.model_dump()
    axes = zip("xyz", values["dividers"], values["amplitudes_t"], strict=False)
    return {axis: (values["base_frequency_hz"] / divider, peak) for axis, divider, peak in axes if peak}


@dataclass(frozen=True)
class Fields:
    """The fields at one moment, as they would be without the ramps."""

    drive_t: Array
    """(coils, tones): phasors on a clock that starts at the master's trigger."""
    steady: dict[str, float]
    """The focus fields in T by axis, and the "cos" and "sin" of the angle."""
    ramp: float


class EmulatedCoils:
    """Turns the outputs of `boards` into fields. Call it with the boards' lock held."""

    def __init__(
        self, options: RackOptions, scanner: Scanner, boards: Sequence[EmulatedBoard], phase_drift: float
    ) -> None:
        self.has_power: Callable[[], bool] = lambda: True
        self._options, self._boards, self._phase_drift = options, boards, phase_drift
        designs = built_for(scanner)
        self.coils = [coil for coil in options.drive_coils if coil.field in designs]
        self.tuned_hz, self.rated_t = np.array([designs[coil.field] for coil in self.coils]).T
        self.tones_hz = np.unique(self.tuned_hz)
        count, emulation = len(self.coils), options.emulation
        errors = (1 + emulation.coil_error * _GAIN_ERRORS) * np.exp(1j * emulation.coil_error * _PHASE_ERRORS)
        nominal = np.array([np.exp(-1j * coil.phase_rad) / coil.v_per_t for coil in self.coils])
        detuning = self.tones_hz / self.tuned_hz[:, None]
        resonance = 1 / (1 + 1j * _QUALITY * (detuning - 1 / detuning))
        self._response = (nominal * errors[:count])[:, None] * resonance
        """(coils, tones), in T/V."""
        # A field induces a current in the other coils, which their resonance shapes.
        pairs = np.add.outer(np.arange(count), 2 * np.arange(count))
        mutual = emulation.coupling * (1 - np.eye(count)) * (0.6 + 0.1 * pairs) * np.exp(0.9j * pairs)
        mutual *= np.minimum(1, self.rated_t[:, None] / self.rated_t)
        self._coupling = mutual[:, :, None] * resonance[:, None, :]
        self.heat = np.zeros(count)
        """For each coil: 0 when cold, and 1 after a long time at its rated field."""
        self._began_s = self._warmed_s = boards[0].clock()
        self.highest = 0.0
        """The highest field so far, relative to its coil's rated one."""

    def celsius(self) -> list[float]:
        """Return each drive coil's temperature."""
        self.fields(self._boards[0].clock())
        return list((ROOM_CELSIUS + _WARM_KELVIN * self.heat).tolist())

    def fields(self, time_s: float) -> Fields:
        """Return the fields at a time of the boards' clock, and warm the coils up to that time."""
        played = [board.played_at(time_s) for board in self._boards]
        volts = np.zeros(self._response.shape, complex)
        ramp, master_s = 0.0, played[0].triggered_s
        if not self.has_power():
            played = []
        for index, coil in enumerate(self.coils if played else ()):
            number, output = divmod(coil.output - 1, 2)
            state = played[number]
            if state.triggered_s is None or not state.steps(time_s)[1][output]:
                continue
            ramp = max(ramp, state.ramp(output, time_s))
            own_s = (time_s - state.triggered_s) * (1 + self._boards[number].clock_error)
            for frequency_hz, phasor in state.sines[output]:
                tone = int(np.abs(self.tones_hz - frequency_hz).argmin())
                # A sine that is not quite at the tone, or not on the master's clock, turns against it.
                turns = frequency_hz * own_s - self.tones_hz[tone] * (time_s - (master_s or 0.0))
                volts[index, tone] += phasor * np.exp(2j * np.pi * turns)
        drift = self._options.emulation.warm_drift * self.heat
        turn_rad = self._phase_drift * (time_s - self._began_s) - drift
        own_t = volts * self._response * ((1 - drift) * np.exp(1j * turn_rad))[:, None]
        drive_t = own_t + np.einsum("det,et->dt", self._coupling, own_t)
        levels = np.abs(drive_t).max(axis=1) / self.rated_t
        self.highest = max(self.highest, float(levels.max()))
        if time_s > self._warmed_s:
            share = -math.expm1((self._warmed_s - time_s) / self._options.emulation.warming_s)
            self.heat += share * ((ramp * levels) ** 2 - self.heat)
            self._warmed_s = time_s
        steady = {}
        for stepped in self._options.stepped_coils if played else ():
            number, channel = divmod(stepped.output - 1, 4 if stepped.slow else 2)
            state = played[number]
            level_v = state.steps(time_s)[0][channel + 2 * stepped.slow]
            level_v += 0.0 if stepped.slow else state.offsets_v[channel]
            unit_v = stepped.v_per_t if isinstance(stepped, FocusCoil) else stepped.amplitude_v
            steady[str(stepped.field)] = float(level_v / unit_v)
        return Fields(drive_t, steady, ramp)
