"""The complex gain of a receive chain."""

from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """The complex gain of a receive chain against frequency.

    ADC spectrum = gain * coil spectrum, so a spectrum is corrected by dividing it by the gain.

    Parameters
    ----------
    frequencies_hz : ndarray
        (points,) ascending frequencies in Hz.
    values : ndarray
        (channels, points) complex gains. A single row applies to all channels.
    axes : tuple of str, optional
        Each channel's coil direction, "x", "y" or "z", if the file names them all.
    """

    frequencies_hz: Array
    """(points,), ascending."""
    values: Array
    """(channels, points), complex. One channel serves all."""
    axes: tuple[str, ...] = ()

    def at(self, frequencies_hz: Array) -> Array:
        """Interpolate the gain linearly in its real and imaginary parts.

        Parameters
        ----------
        frequencies_hz : ndarray
            (frequencies,) in Hz. Outside the measured range, the end values are held.

        Returns
        -------
        ndarray
            (channels, frequencies) complex gains.
        """
        return np.stack([np.interp(frequencies_hz, self.frequencies_hz, row) for row in self.values])
