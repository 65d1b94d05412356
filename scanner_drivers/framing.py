"""Where a scanner's frames lie in a gapless stream of samples."""

from recon.core.errors import InputError
from recon.scanner import Scanner

LONGEST_STRIDE = 2**24  # Half a Red Pitaya's ring.


def frame_stride(scanner: Scanner, device: str) -> int:
    """Return the samples from one frame's start to the next. `device` is such as "a Red Pitaya"."""
    exact = scanner.interval_s * scanner.sample_rate_hz
    trajectory = scanner.trajectory
    if trajectory.steps == 1 and not trajectory.repeats_after(scanner.interval_s):
        # The drive runs on through a pause, so the pause is rounded to whole frames to stay in phase.
        exact = max(1, round(exact / scanner.samples)) * scanner.samples
    stride = round(exact)
    if abs(exact - stride) > 1e-3 or not scanner.samples <= stride <= LONGEST_STRIDE:
        raise InputError(
            f"On {device} frames start a whole number of samples apart, from {scanner.samples} to "
            f"{LONGEST_STRIDE}, not {exact:.9g}. Change scanner.frame_interval_s or scanner.samples."
        )
    return stride


def whole_cycles(frequency_hz: float, stride: int, rate_hz: float, device: str) -> int:
    """Return a frequency's cycles in a stride. A misfit would add up over the frames, and is refused."""
    cycles = frequency_hz * stride / rate_hz
    if abs(cycles - round(cycles)) > 1e-4 or round(cycles) == 0:
        raise InputError(
            f"{device[0].upper()}{device[1:]} streams without a gap, so every frame must hold whole cycles, "
            f"but {frequency_hz:.9g} Hz has {cycles:.6g}. Change it to "
            f"{max(1, round(cycles)) * rate_hz / stride:.9g} Hz, or change scanner.samples or "
            "scanner.frame_interval_s."
        )
    return round(cycles)
