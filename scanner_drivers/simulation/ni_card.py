"""An emulated NI card: its clock, its converters, and the simulated scanner that they are wired to.

Like a real one it rounds the sample rate, has its own calibration, stops for good when a buffer runs over
or dry, and holds the outputs' last value when their task ends or the card is reset.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.framing import frame_stride
from scanner_drivers.simulation.source import FrameSource

OVERWRITTEN, UNDERFLOW = -200279, -200290
_SCALES = 0.97, 0.94, 0.955
_OFFSET_COUNTS = 80.0, -110.0, 35.0


class EmulatedCard:
    """The hardware behind `EmulatedInterpreter`, which does the locking.

    Parameters
    ----------
    source
        The simulated scanner.
    paced
        Whether the clock runs in real time. Otherwise it moves on whenever the driver waits for it.
    inputs
        The input that each receive channel is wired to; 0 is ai0.
    """

    name, product, outputs = "Dev1", "PCIe-emulator", 4
    clock_hz, fastest_hz, output_range_v = 100e6, 4e6, 10.0

    def __init__(self, source: FrameSource, paced: bool, inputs: Sequence[int] = ()) -> None:
        self.source, self._paced = source, paced
        self._stride = frame_stride(source.scanner, "an NI card")
        self._receivers = {
            number: row for row, number in enumerate(inputs or range(source.scanner.receiver.channels))
        }
        self.bits = 16
        self.is_plugged = self.is_clocked = self.is_simulated = True
        self.skew_s = 0.0
        """The time from one channel's sample to the next's. 0 stands for an ADC on each channel."""
        self.probes: dict[int, Callable[[int, int, float], Array]] = {}
        """Other signals by input: each gives the volts of (first sample, count, delay in seconds)."""
        self.full_drive_v: float | None = None
        """If given, the scanner's signal is in proportion to the outputs' peak, and whole at this one."""
        self.held_v: Array = np.zeros(self.outputs)
        self.played: deque[tuple[int, Array]] = deque(maxlen=512)
        """The newest (first sample, (outputs, samples) volts) that this run has played."""
        self.position = 0
        """Samples since the trigger."""
        self.queued: deque[Array] = deque()
        self.playing: Sequence[int] = ()
        """The outputs that follow the clock."""
        self.output_error = 0
        self._triggered_s: float | None = None
        self._rendered: tuple[int, Array] | None = None

    @property
    def is_triggered(self) -> bool:
        """Whether the sample clock has been started."""
        return self._triggered_s is not None

    def trigger(self) -> None:
        """Start the sample clock."""
        self._triggered_s, self.position, self._rendered = time.monotonic(), 0, None
        self.played.clear()

    def halt(self) -> None:
        """Stop the sample clock."""
        self._triggered_s = None

    def advance(self, wanted: int = 0) -> None:
        """Run the clock up to now or, if it is not paced, up to sample `wanted`."""
        if self._triggered_s is None or not self.is_clocked:
            return
        queued = sum(block.shape[1] for block in self.queued)
        if self._paced:
            wanted = int((time.monotonic() - self._triggered_s) * self.source.scanner.sample_rate_hz)
        elif self.playing:
            wanted = min(wanted, self.position + queued)
        while self.playing and self.position < wanted:
            if not self.queued:
                self.output_error, self.playing = UNDERFLOW, ()
                break
            block, count = self.queued.popleft(), wanted - self.position
            if count < block.shape[1]:
                self.queued.appendleft(block[:, count:])
            volts = np.repeat(self.held_v[:, None], min(count, block.shape[1]), axis=1)
            volts[list(self.playing)] = block[:, :count]
            self._keep(volts)
            self.held_v, self.position = volts[:, -1].copy(), self.position + volts.shape[1]
        self.position = max(self.position, wanted)

    def _keep(self, volts: Array) -> None:
        first = self.position
        if (
            self.played and self.played[-1][1].shape[1] < 2**14
        ):  # Or many small steps would crowd out the rest.
            first, earlier = self.played.pop()
            volts = np.hstack([earlier, volts])
        self.played.append((first, volts.astype(np.float32)))

    def output_volts(self, first: int, count: int) -> Array:
        """Return the (outputs, count) volts that were played from sample `first` on; 0 where unknown."""
        result = np.zeros((self.outputs, count))
        for start, volts in reversed(self.played):
            if start + volts.shape[1] <= first:
                break
            low, high = max(start, first), min(start + volts.shape[1], first + count)
            if low < high:
                result[:, low - first : high - first] = volts[:, low - start : high - start]
        return result

    def polynomial(self, number: int, range_v: float) -> list[float]:
        """Return an input's calibration from counts to volts, the constant first."""
        row = self._receivers.get(number)
        nominal = range_v / 31000 if row is None else abs(float(self.source.scanner.receiver.gains[row]))
        scale = nominal * _SCALES[number % 3] * 2 ** (16 - self.bits)
        return [_OFFSET_COUNTS[number % 3] * nominal, scale, 0.0, 0.0]

    def counts(self, number: int, range_v: float, first: int, count: int, place: int) -> Array:
        """Return what an input converts from sample `first` on. It has this `place` in its task."""
        if number in self._receivers:
            volts = self._received(self._receivers[number], first, count)
        else:
            probe = self.probes.get(number)
            volts = probe(first, count, place * self.skew_s) if probe else np.zeros(count)
        offset, scale, *_ = self.polynomial(number, range_v)
        top = 2 ** (self.bits - 1)
        return np.asarray(np.rint((volts - offset) / scale).clip(-top, top - 1), np.int16)

    def _received(self, row: int, first: int, count: int) -> Array:
        scanner = self.source.scanner
        trigger = scanner.trigger_s * scanner.sample_rate_hz
        delay_s = (round(trigger) - trigger) / scanner.sample_rate_hz
        volts, start = np.zeros(count), first - round(trigger) % self._stride
        for index in range(max(0, start // self._stride), math.ceil((start + count) / self._stride)):
            begins = index * self._stride
            low, high = max(begins, start), min(begins + scanner.samples, start + count)
            if low < high:
                if self._rendered is None or self._rendered[0] != index:
                    self._rendered = index, self.source.render(index, delay_s)
                volts[low - start : high - start] = self._rendered[1][row, low - begins : high - begins]
        if self.full_drive_v:
            # The peak over one stride is the same wherever that stride begins.
            before = self.output_volts(first + count - self._stride, self._stride)
            volts *= np.abs(before).max() / self.full_drive_v
        return np.asarray(volts * scanner.receiver.gains[row])
