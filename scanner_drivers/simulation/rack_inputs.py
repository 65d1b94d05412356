"""The two inputs of one board of the emulated rack, which sample its receive coils and sense coils."""

import math
import time
from itertools import pairwise

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from scanner_drivers.simulation.rack_bore import EmulatedBore
from scanner_drivers.simulation.rack_coils import EmulatedCoils, Fields
from scanner_drivers.simulation.rack_settings import RackOptions
from scanner_drivers.simulation.red_pitaya_board import CLOCK_HZ, EmulatedBoard
from scanner_drivers.simulation.settings import SimulatorSettings

_LONGEST_PIECE_S = 0.0125
_NOISE_SAMPLES = 2**19
_DRIFT_PERIOD_S = 60.0


def filter_delay(decimation: float) -> float:
    """Return by how many samples the input filters delay a signal."""
    return 22.75 + 3 * (decimation / 2 - 1) / decimation


class RackClock:
    """Real time, which an unpaced rack skips instead of waiting."""

    def __init__(self, is_paced: bool) -> None:
        self.is_paced, self._skipped_s = is_paced, 0.0

    def __call__(self) -> float:
        return time.monotonic() + self._skipped_s

    def skip(self, seconds: float) -> None:
        """Move on by this much."""
        self._skipped_s += seconds


class Pickups:
    """The voltages on all inputs. Set the sense coils' attributes to cause their faults."""

    def __init__(
        self, options: RackOptions, scanner: Scanner, simulator: SimulatorSettings, coils: EmulatedCoils
    ) -> None:
        self._simulator, self._coils, self._focus_s = simulator, coils, options.emulation.focus_time_s
        self.bore = EmulatedBore(scanner, simulator, coils, filter_delay(CLOCK_HZ / scanner.sample_rate_hz))
        self._receive_inputs = list(options.inputs or range(1, scanner.receiver.channels + 1))
        self.sense_inputs = [coil.sense.input if coil.sense else 0 for coil in coils.coils]
        """Where each sense coil is plugged in."""
        self.sense_gains = np.ones(len(coils.coils))
        """0 for a dead one, and -1 for a reversed one."""
        self.sense_limits_v = np.full(len(coils.coils), np.inf)
        """Where each one's preamplifier saturates."""

    def volts(self, numbers: range, places: Array, time_s: float, step_began_s: float | None) -> list[Array]:
        """Return the volts on some inputs at these `places` of the cycle, in a piece of constant fields.

        `time_s` is that of the piece's first sample, and `step_began_s` that of a sequence's last step.
        """
        fields = self._coils.fields(time_s)
        return [self._input(number, fields, places, time_s, step_began_s) for number in numbers]

    def _input(
        self, number: int, fields: Fields, places: Array, time_s: float, step_began_s: float | None
    ) -> Array:
        coils, simulator = self._coils, self._simulator
        if number in self.sense_inputs:
            index = self.sense_inputs.index(number)
            sense = coils.coils[index].sense
            assert sense
            gain = self.sense_gains[index] * sense.v_per_t * np.exp(1j * sense.phase_rad)
            phasors = gain * fields.drive_t[index] * coils.tones_hz / coils.tuned_hz[index]
            limit_v = self.sense_limits_v[index]
            return self._sines(fields.ramp * phasors, places).clip(-limit_v, limit_v)
        if number not in self._receive_inputs:
            return np.zeros(len(places), np.float32)
        channel = self._receive_inputs.index(number)
        volts = self.bore.volts(fields, time_s)[channel, places]
        if step_began_s is not None and time_s - step_began_s < 10 * self._focus_s:
            # The focus field is still on its way. A blend of both signals stands in for that.
            before = self.bore.volts(coils.fields(step_began_s - 1e-7), time_s)[channel, places]
            since_s = time_s - step_began_s + np.arange(len(places)) * self.bore.sample_s
            volts += np.exp(-since_s / self._focus_s).astype(np.float32) * (before - volts)
        leaks = np.exp(1j * (0.7 + 1.3 * np.arange(len(coils.coils)) + 2.1 * channel)) / coils.rated_t
        wander = 1 + simulator.drift * math.sin(2 * math.pi * time_s / _DRIFT_PERIOD_S)
        volts += self._sines(simulator.feedthrough_v * wander * leaks @ fields.drive_t, places)
        return np.asarray(volts * np.float32(fields.ramp))

    def _sines(self, phasors: Array, places: Array) -> Array:
        weights = np.concatenate([phasors.real, phasors.imag]).astype(np.float32)
        if places[-1] - places[0] == len(places) - 1:
            return np.asarray(weights @ self.bore.waves[:, places[0] : places[-1] + 1])
        return np.asarray(weights @ self.bore.waves)[places]


class RackInputs:
    """The ring of samples of board `index` of `boards`, which is computed as it is read."""

    ring = 2**25
    renders_ahead = False

    def __init__(
        self,
        boards: list[EmulatedBoard],
        index: int,
        pickups: Pickups,
        clock: RackClock,
        simulator: SimulatorSettings,
    ) -> None:
        self._boards, self._board, self._index = boards, boards[index], index
        self._pickups, self._clock, self._simulator = pickups, clock, simulator
        self._random = np.random.default_rng([simulator.seed, index])
        self._noise = self._random.standard_normal(_NOISE_SAMPLES, np.float32) * np.float32(simulator.noise_v)
        # No two inputs are alike: a client must ask for the calibration.
        self._scales = [(1.04 - 0.023 * (2 * index + column)) / 32768 for column in range(2)]
        self._offsets_v = 0.002, -0.003
        for column in range(2):
            self._board.values["RP:CALib:ADC:CHannel#:SCAle", (column,)] = self._scales[column]
            self._board.values["RP:CALib:ADC:CHannel#:OFFset", (column,)] = self._offsets_v[column]

    @property
    def _decimation(self) -> float:
        return self._board.number("RP:ADC:DECimation")

    @property
    def _rate_hz(self) -> float:
        return CLOCK_HZ / self._decimation * (1 + self._board.clock_error)

    def write_pointer(self) -> int:
        """Return the number of samples written since the trigger."""
        triggered_s = self._board.triggered_s
        elapsed_s = self._board.kept_s + (0 if triggered_s is None else self._clock() - triggered_s)
        return 2 * int(elapsed_s * self._rate_hz / 2)

    def wait_s(self, end: int) -> float:
        """Return the seconds until the write pointer is past `end`."""
        with self._board.lock:
            if self._board.triggered_s is None:
                return math.inf
            wait_s = max(0, end + 2 - self.write_pointer()) / self._rate_hz
            if self._clock.is_paced:
                return wait_s
            self._clock.skip(wait_s)
            return 0.0

    def samples(self, start: int, count: int) -> Array:
        """Return `count` samples from `start` on, as (count, 2) little-endian counts."""
        volts = np.zeros((2, count), np.float32)
        with self._board.lock:
            if (triggered_s := self._board.triggered_s) is not None:
                self._render(volts, start, triggered_s)
        simulator, growth = self._simulator, (self._decimation / 2) ** 6
        filter_gain = growth / 2 ** math.ceil(math.log2(growth))
        counts = np.empty((count, 2), "<i2")
        for column, row in enumerate(volts):
            first = self._random.integers(_NOISE_SAMPLES // 2)
            row += np.resize(self._noise[first : first + count], count)
            if simulator.interference_v:
                turns = np.arange(start, start + count) * simulator.interference_hz / self._rate_hz
                row += simulator.interference_v * np.sin(2 * np.pi * turns)
            values = (row - np.float32(self._offsets_v[column])) / np.float32(self._scales[column])
            counts[:, column] = np.rint(values.clip(-32768, 32767) * np.float32(filter_gain))
        return counts

    def _render(self, volts: Array, start: int, triggered_s: float) -> None:
        """Fill in the volts piece by piece. A piece ends where an output changes or a sequence steps."""
        rate_hz, end = self._rate_hz, start + volts.shape[1]
        zero_s = triggered_s - filter_delay(self._decimation) / rate_hz  # The time that sample 0 shows.
        span_s = zero_s + start / rate_hz, zero_s + end / rate_hz
        changes_s = [moment for board in self._boards for moment in board.changes_between(*span_s)]
        playing = (board.played_at(span_s[0]).sequence for board in self._boards)
        step_s = next((sequence.step_s for sequence in playing if sequence), None)
        if step_s:
            first, last = (math.ceil((moment - triggered_s) / step_s) for moment in span_s)
            changes_s += [triggered_s + step * step_s for step in range(first, last)]
        edges = {min(end, max(start, math.ceil((moment - zero_s) * rate_hz))) for moment in changes_s}
        edges |= {*range(start, end, max(2048, int(_LONGEST_PIECE_S * rate_hz))), end}
        for first, last in pairwise(sorted(edges)):
            time_s = zero_s + first / rate_hz
            began_s = time_s - (time_s - triggered_s) % step_s if step_s else None
            # On a clock of its own, a board slips against the master's cycle.
            place = round(first / (1 + self._board.clock_error))
            places = np.arange(place, place + last - first) % self._pickups.bore.cycle
            numbers = range(2 * self._index + 1, 2 * self._index + 3)
            volts[:, first - start : last - start] = self._pickups.volts(numbers, places, time_s, began_s)
