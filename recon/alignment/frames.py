"""From frames of ADC counts to mean volts, unless they are clipped."""

from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.scanner import Scanner
from recon.spectrum.frame_delays import aligned_samples

_LEAST_AT_RAIL = 6


def mean_volts(name: str, frames: Sequence[Frame], scanner: Scanner, steps: int) -> Array:
    """(steps, channels, samples): for each step, the mean of the frames whose numbers belong to it.

    Raises InputError if a frame is clipped or has another shape than the scanner's, or if a step has none.
    """
    total, counts = np.zeros((steps, *scanner.frame_shape), np.float32), np.zeros(steps, int)
    for frame in frames:
        if frame.samples.shape != scanner.frame_shape:
            raise InputError(
                f"{name} has frames of {frame.samples.shape}, but the scanner gives {scanner.frame_shape} "
                "(channels, samples). Take all scans with the same settings."
            )
        if frame.is_clipped or any(_has_flat_top(row) or _has_flat_top(-1.0 * row) for row in frame.samples):
            raise InputError(
                f"{name} is clipped: the signal reaches the limit of the ADC or of an amplifier. Lower the "
                "gain or the feedthrough, or use a weaker sample, and scan again."
            )
        total[frame.number % steps] += aligned_samples(frame, scanner)
        counts[frame.number % steps] += 1
    if not counts.all():
        raise InputError(
            f"{name} is empty: it has no frames. Scan it again."
            if not counts.any()
            else f"{name} holds only {np.count_nonzero(counts)} of the {steps} frames of a turn. Scan for longer."
        )
    return np.asarray(total * (scanner.receiver.gains[:, None] / counts[:, None, None]), np.float32)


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
