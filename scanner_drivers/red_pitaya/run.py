"""One stretch of sampling, from trigger on to trigger off: where its blocks lie, and the wait for them."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.cluster import Cluster
from scanner_drivers.red_pitaya.sequence import Steps
from scanner_drivers.red_pitaya.stream import Block, Stream, trigger_lost
from scanner_drivers.red_pitaya.timing import Timing
from scanner_drivers.waiting import Deadline


class TriggeredRun:
    """The blocks of one run. Block 0 begins with frame `number`, at least `lead_s` after the trigger.

    Parameters
    ----------
    pulse
        Is called whenever a board has shown that it is alive.
    sleep
        Waits, and may raise to end the run.
    between_transfers
        Is called when the boards are free to hear commands.
    """

    def __init__(
        self,
        cluster: Cluster,
        scanner: Scanner,
        timing: Timing,
        steps: Steps | None,
        number: int,
        lead_s: float,
        pulse: Callable[[], None],
        sleep: Callable[[float], None],
        between_transfers: Callable[[], None],
    ) -> None:
        self._cluster, self._scanner, self._timing, self.steps = cluster, scanner, timing, steps
        self._pulse, self._sleep, self._between_transfers = pulse, sleep, between_transfers
        lead = lead_s * timing.rate_hz
        self.repeats = steps.repeats if steps else 1
        """Frames in a block."""
        self.first_number = math.ceil(number / self.repeats) * self.repeats
        if steps:
            # A lead-in also hides the wrong first steps that follow a run which was cut short.
            self.lead_steps = math.ceil(max(lead, 0.01 * timing.rate_hz) / steps.samples)
            self._origin, self._length = self.lead_steps * steps.samples, steps.block
        else:
            # A block ends with its frame. The first follows the ramp, at the step that the numbering is at.
            origin = timing.first_sample + scanner.samples - timing.stride
            skipped = max(math.ceil(lead / timing.stride), int(origin < 0))
            skipped += (number - skipped) % scanner.trajectory.steps
            self._origin, self._length = origin + skipped * timing.stride, timing.stride
        self.written = 0
        """The write pointer, when it was last asked."""
        self._origin_s: float | None = None
        self._stream: Stream | None = None
        self._master = cluster.boards[0]
        self._overdue = Deadline()

    def trigger(self) -> None:
        """Start sampling and drive on all boards."""
        self._master.command("RP:TRIG ON")
        self._overdue = Deadline(self._master.commands.timeout_s)

    def finish(self) -> None:
        """Read to the end of the transfer, and switch the trigger off."""
        if self._stream:
            self._stream.finish()
        self._master.command("RP:TRIG OFF")

    def has_begun(self, limit: Deadline) -> bool:
        """Wait for the first sample. A server that is asked for samples too early is deaf until they come."""
        while not self._stream:
            before = self.written
            if self.write_pointer() > self._origin:
                ring = int(self._master.numbers("RP:ADC:BUFFER:SIZE?")[0])
                place = self._timing.rate_hz, self._origin, self._length, ring
                self._stream = Stream(self._cluster.boards, *place, self._check_boards, self._pulse)
                break
            self._pulse()
            if self.written > before:
                self._overdue = Deadline(self._master.commands.timeout_s)
            elif self._overdue.passed:
                raise trigger_lost(self._master)
            self._sleep(min(0.005, limit.left_s))
            if limit.passed:
                return False
        return True

    def next_block(self, limit: Deadline, frames_wanted: float) -> Block | None:
        """Return the next block, or None if `limit` passes first. The run must have begun."""
        assert self._stream
        return self._stream.next_block(limit, float(np.ceil(frames_wanted / self.repeats)))

    def _check_boards(self) -> int:
        self._between_transfers()
        written = self.write_pointer()
        if self.steps:
            self.steps.check_running(self._cluster.boards)
        return written

    def write_pointer(self) -> int:
        """Ask for the write pointer, and check every board."""
        written = self._cluster.write_pointer()
        if written < self.written:
            raise DigitizerError(
                Fault.RESTARTED, f"{self._master.address} has begun to count afresh. Check its trigger."
            )
        self.written = written
        if written and self._origin_s is None:
            self._origin_s = time.time() + (self._origin - written) / self._timing.rate_hz
        return written

    def number_after(self, block: Block) -> int:
        """Return the number of the first frame that follows both this block and the write pointer."""
        index = max(block.index + 1, math.ceil((self.written - self._origin) / self._length))
        return self.first_number + index * self.repeats

    def frames(self, block: Block, inputs: Sequence[int]) -> list[tuple[int, int, Array]]:
        """Cut a block into frames: the number, the pointer and the counts (inputs, samples) of each."""
        assert block.samples is not None
        steps, start = self.steps, self._origin + block.index * self._length
        gap = 0 if steps else self._length - self._scanner.samples
        rows = np.empty((len(inputs), self._length - gap), np.int16)
        for row, index in zip(rows, inputs, strict=True):
            row[:] = block.samples[index // 2][gap:, index % 2]
        number = self.first_number + block.index * self.repeats
        if not steps:
            return [(number, start + gap, rows)]
        first = start + steps.samples - steps.repeats * steps.cycle
        cuts = enumerate(steps.cut(rows, start, self._timing, self._scanner.samples))
        return [(number + repeat, first + repeat * steps.cycle, counts) for repeat, counts in cuts]

    def time_s(self, pointer: int) -> float:
        """Return when a sample was taken, in seconds since 1970."""
        return (self._origin_s or 0.0) + (pointer - self._origin) / self._timing.rate_hz
