"""The emulated Red Pitaya's ring of samples, filled by the simulator as it is read."""

import math
import time
from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.red_pitaya.timing import plan_timing
from scanner_drivers.simulation.red_pitaya_board import CLOCK_HZ, EmulatedBoard
from scanner_drivers.simulation.source import FrameSource

# No two boards are alike: a client must ask for the calibration. The scales are relative to the receiver's.
_SCALES = 0.97, 0.94
_OFFSETS_V = 0.002, -0.003


class EmulatedInputs:
    """The emulated ADC inputs. The signal follows the trigger and OUT1's ramp, but not the amplitudes."""

    ring = 2**25
    renders_ahead = True

    def __init__(
        self, board: EmulatedBoard, source: FrameSource, paced: bool, inputs: Sequence[int] = ()
    ) -> None:
        """Wire the receive channels to `inputs`, which count from 1."""
        self._board, self._source, self._paced = board, source, paced
        self._stride = plan_timing(source.scanner).stride
        self._columns = [number - 1 for number in inputs] or list(range(source.scanner.receiver.channels))
        self._reached: tuple[float | None, int] = None, 0
        self._rendered: tuple[tuple[float | None, int], Array] | None = None
        gains = dict(zip(self._columns, source.scanner.receiver.gains, strict=True))
        self._scales = [_SCALES[column] * abs(gains.get(column, 1 / 32768)) for column in range(2)]
        for column in range(2):
            board.values["RP:CALib:ADC:CHannel#:SCAle", (column,)] = self._scales[column]
            board.values["RP:CALib:ADC:CHannel#:OFFset", (column,)] = _OFFSETS_V[column]

    @property
    def _decimation(self) -> float:
        return self._board.number("RP:ADC:DECimation")

    def write_pointer(self) -> int:
        """Return the number of samples written since the trigger."""
        triggered_s, rate_hz = self._board.triggered_s, CLOCK_HZ / self._decimation
        if triggered_s is None:
            return 2 * int(self._board.kept_s * rate_hz / 2)
        written = int((self._board.kept_s + time.monotonic() - triggered_s) * rate_hz)
        if not self._paced:  # The ring keeps just ahead of its reader.
            reached = self._reached[1] if self._reached[0] == triggered_s else 0
            lead = (
                int(self._board.ramp_s(0) * rate_hz)
                + (self._source.scanner.trajectory.steps + 3) * self._stride
            )
            written = reached + 2 if reached else min(written, lead + 32)
        return written + written % 2

    def wait_s(self, end: int) -> float:
        """Return the seconds until the write pointer is past `end`."""
        if self._board.triggered_s is None:
            return math.inf
        if not self._paced:
            self._reached = self._board.triggered_s, max(end, self.write_pointer() - 2)
        return max(0.0, (end + 1 - self.write_pointer()) * self._decimation / CLOCK_HZ)

    def samples(self, start: int, count: int) -> Array:
        """Return `count` samples from `start` on, as (count, 2) little-endian counts."""
        scanner, decimation = self._source.scanner, self._decimation
        has_fir = self._board.word("RP:ADC:FIREnabled") == "ON"
        # Sample n shows the input as it was at n - delay, which is no whole number.
        delay = 22.75 + 3 * (decimation / 2 - 1) / decimation if has_fir else 3
        trigger = scanner.trigger_s * scanner.sample_rate_hz
        position = start - math.ceil(delay) - round(trigger) % self._stride
        late_s = (math.ceil(delay) - delay + round(trigger) - trigger) / scanner.sample_rate_hz
        result = np.empty((count, 2), "<i2")
        done = 0
        while done < count:
            index, first = divmod(position + done, self._stride)
            piece = self._frame(index, late_s)[first:][: count - done]
            result[done : done + len(piece)] = piece
            done += len(piece)
        return result

    def _frame(self, index: int, delay_s: float) -> Array:
        key = self._board.triggered_s, index
        if self._rendered is None or self._rendered[0] != key:
            self._rendered = key, self._render(index, delay_s)
        return self._rendered[1]

    def _render(self, index: int, delay_s: float) -> Array:
        scanner, ramp_s = self._source.scanner, self._board.ramp_s(0)
        growth = (self._decimation / 2) ** 6
        filter_gain = growth / 2 ** math.ceil(math.log2(growth))
        risen = min(1.0, index * self._stride / scanner.sample_rate_hz / ramp_s) if ramp_s else 1.0
        frame = self._source.render(max(index, 0), delay_s)
        counts = np.zeros((self._stride, 2), "<i2")
        for row, gain, column in zip(frame, scanner.receiver.gains, self._columns, strict=True):
            values = row * np.float32(max(risen, 0.0) * gain / self._scales[column])
            values -= np.float32(_OFFSETS_V[column] / self._scales[column])
            counts[: scanner.samples, column] = np.rint(values.clip(-32768, 32767) * np.float32(filter_gain))
        return counts
