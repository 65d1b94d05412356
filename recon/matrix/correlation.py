"""Apply a matrix that is moved by whole voxels as a correlation, by FFT. With many patches that is faster."""

import math

import numpy as np
import scipy.fft

from recon.core.arrays import Array

# How many times as long a product by FFT takes for each value that it reads.
_COST = 30


class Correlation:
    """The products of a real matrix with a box of a volume, at each of many places.

    Parameters
    ----------
    matrix : ndarray
        (rows, voxels of a box).
    columns : ndarray
        (patches, voxels of a box): the flat indices of each box, ascending.
    shape : tuple of int
        The volume's shape.
    """

    def __init__(self, matrix: Array, columns: Array, shape: tuple[int, ...]) -> None:
        starts = np.array(np.unravel_index(columns[:, 0], shape)).T
        box = np.array(np.unravel_index(columns[0, -1], shape)) - starts[0] + 1
        low, reach = starts.min(axis=0), np.ptp(starts, axis=0)
        self._shape, self._matrix, self._box = shape, matrix, box
        self._region = tuple(map(slice, low, low + reach + box))
        moving = np.flatnonzero(reach)
        # The axes along which the box moves come first, and are transformed.
        self._order = [*moving, *np.flatnonzero(reach == 0)]
        self._axes = tuple(range(len(moving)))
        self._lengths = [scipy.fft.next_fast_len(int(length), real=True) for length in (reach + box)[moving]]
        self._places = tuple((starts - low)[:, moving].T)
        self._region_shape = (reach + box)[self._order]
        values = math.prod(self._lengths) * math.prod(box[reach == 0])
        self.is_faster = _COST * values < columns.size
        """Whether it beats a plain product for each patch."""
        self._spectra: Array | None = None

    def _transform(self, values: Array) -> Array:
        spectra: Array = scipy.fft.rfftn(values, self._lengths, self._axes)
        return spectra

    def _kernel(self) -> Array:
        """Return the rows' conjugate spectra, as (*frequencies, rows, voxels along the other axes)."""
        if self._spectra is None:
            count, order = len(self._axes), [axis + 1 for axis in self._order]
            boxes = self._matrix.reshape(-1, *self._box).transpose(*order[:count], 0, *order[count:])
            self._spectra = self._transform(boxes.reshape(*boxes.shape[: count + 1], -1)).conj().copy()
        return self._spectra

    def forward(self, unknowns: Array) -> Array:
        """Return the matrix times each box of the flat volume, as (patches, rows)."""
        region = unknowns.reshape(self._shape)[self._region].transpose(self._order)
        spectra = self._transform(region.reshape(*region.shape[: len(self._axes)], -1))
        products = (self._kernel() @ spectra[..., None])[..., 0]
        return np.asarray(scipy.fft.irfftn(products, self._lengths, self._axes)[self._places])

    def add_adjoint(self, data: Array, total: Array) -> None:
        """Add the transposed matrix times `data` (patches, rows) to each box of the flat volume `total`."""
        spread = np.zeros((*(places.max() + 1 for places in self._places), data.shape[1]), data.dtype)
        np.add.at(spread, self._places, data)
        products = (self._transform(spread).conj()[..., None, :] @ self._kernel())[..., 0, :].conj()
        region = scipy.fft.irfftn(products, self._lengths, self._axes)
        region = region[tuple(map(slice, self._region_shape[: len(self._axes)]))]
        total.reshape(self._shape)[self._region].transpose(self._order)[...] += region.reshape(
            self._region_shape
        )
