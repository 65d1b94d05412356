"""From frames of ADC counts to mean volts, unless they are clipped."""

from collections.abc import Sequence

import numpy as np

from recon.alignment.errors import ScanError
from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.scanner import Scanner
from recon.spectrum.background import StepAverage
from recon.spectrum.frame_delays import aligned_samples

_LEAST_AT_RAIL = 6


def mean_volts(name: str, frames: Sequence[Frame], scanner: Scanner, needs_all_steps: bool = True) -> Array:
    """(steps, channels, samples): for each step of the trajectory, the mean of its frames.

    Raises ScanError if a frame is clipped or has another shape than the scanner's. A step without a frame
    is refused too, or else gets the mean of all.
    """
    if not frames:
        raise ScanError(f"{name} is empty: it has no frames. Scan it again.", [name])
    average = StepAverage(scanner.trajectory.steps)
    for frame in frames:
        if frame.samples.shape != scanner.frame_shape:
            raise ScanError(
                f"{name} has frames of {frame.samples.shape}, but the scanner gives {scanner.frame_shape} "
                "(channels, samples). Take all scans with the same settings.",
                [name],
            )
        if frame.is_clipped or any(_has_flat_top(row) or _has_flat_top(-1.0 * row) for row in frame.samples):
            raise ScanError(
                f"{name} is clipped: the signal reaches the limit of the ADC or of an amplifier. Lower the "
                "gain or the feedthrough, or use a weaker sample, and scan again.",
                [name],
            )
        average.add(frame.number, aligned_samples(frame, scanner))
    if needs_all_steps and len(average.covered) < average.steps:
        raise ScanError(
            f"{name} holds only {len(average.covered)} of the {average.steps} frames of a turn. "
            "Scan for longer.",
            [name],
        )
    return np.asarray(np.array(average.means()) * scanner.receiver.gains[:, None].astype(np.float32))


def _has_flat_top(signal: Array) -> bool:
    """Whether values pile up at the greatest, as at a rail that is not the limit of 16 bits."""
    top, span = float(signal.max()), float(signal.max()) - float(signal.min())
    at_top = signal == top
    count = int(at_top.sum())
    if count < _LEAST_AT_RAIL or not span or not (at_top[1:] & at_top[:-1]).any():
        return False
    # A weak signal has few levels, and many values on each.
    below = signal[~at_top]
    return count > 2 * int((below >= min(top - 0.01 * span, below.max())).sum())
