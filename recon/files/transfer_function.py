"""The complex gain of a receive chain."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Array


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """ADC spectrum = gain * coil spectrum, so correcting is dividing."""

    frequencies_hz: Array
    """(points,), ascending."""
    values: Array
    """(channels, points), complex. One channel serves all."""

    def at(self, frequencies_hz: Array) -> Array:
        """(channels, frequencies): linear in the real and imaginary parts, with the end values held."""
        return np.stack([np.interp(frequencies_hz, self.frequencies_hz, row) for row in self.values])
