"""Where a scanner's frames lie in the board's stream of samples."""

import math
from dataclasses import dataclass

from recon.core.errors import InputError
from recon.scanner import Scanner
from scanner_drivers.framing import frame_stride, whole_cycles

CLOCK_HZ = 125e6
_DECIMATIONS = range(8, 8193, 2)


@dataclass(frozen=True)
class Timing:
    decimation: int
    stride: int
    """Samples from one frame's start to the next."""
    first_sample: int
    """The pointer at which frame 0 starts."""
    delay_s: float
    """How late a frame starts, because the trigger point and the filter's delay are rounded to samples."""

    @property
    def rate_hz(self) -> float:
        return CLOCK_HZ / self.decimation

    @property
    def filter_gain(self) -> float:
        """The six-stage comb filter amplifies by R^6, and the board shifts out only whole bits of that."""
        growth = (self.decimation // 2) ** 6
        return float(growth / 2 ** (growth - 1).bit_length())

    def in_phase(self, frequency_hz: float) -> float:
        """The frequency that fits the stride exactly: the least misfit would add up from frame to frame."""
        cycles = whole_cycles(frequency_hz, self.stride, self.rate_hz, "a Red Pitaya")
        return cycles * self.rate_hz / self.stride


def plan_timing(scanner: Scanner, boards: int = 1) -> Timing:
    """Place the frames in the stream. Raises `InputError` for a scanner that the boards cannot sample."""
    wanted = CLOCK_HZ / scanner.sample_rate_hz
    decimation = min(_DECIMATIONS, key=lambda candidate: abs(candidate - wanted))
    if not math.isclose(decimation, wanted, rel_tol=1e-9):
        raise InputError(
            f"A Red Pitaya samples at 125 MHz over an even number from 8 to 8192, not at "
            f"{scanner.sample_rate_hz:.9g} Hz. The nearest scanner.sample_rate_hz is "
            f"{CLOCK_HZ / decimation:.12g}."
        )
    if scanner.receiver.channels > 2 * boards:
        raise InputError(
            "A Red Pitaya has two inputs. Lower scanner.receiver.channels, or add digitizer.followers."
        )
    stride = frame_stride(scanner, "a Red Pitaya")
    filter_delay = 22.75 + 3 * (decimation / 2 - 1) / decimation
    trigger = scanner.trigger_s * scanner.sample_rate_hz
    delay_s = (round(trigger) - trigger + math.ceil(filter_delay) - filter_delay) / scanner.sample_rate_hz
    timing = Timing(decimation, stride, math.ceil(filter_delay) + round(trigger) % stride, delay_s)
    for frequency_hz in scanner.trajectory.drive_frequencies_hz:
        timing.in_phase(frequency_hz)
    return timing
