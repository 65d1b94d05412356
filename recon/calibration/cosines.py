"""The orthonormal DCT-II over a grid, for many signals at a time."""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import product

import numpy as np
import scipy.fft

from recon.core.arrays import Array

# Calibration grids are short and often prime, where a product with the basis beats the FFT severalfold.
_LONGEST_PRODUCT = 256


def _waves(orders: Array, places: Array, length: int) -> Array:
    """Return cosines of amplitude 1, as (orders, places)."""
    return np.asarray(np.cos(np.pi / length * np.outer(orders, places + 0.5)))


def _amplitudes(orders: Array, length: int) -> Array:
    return np.sqrt(np.where(orders == 0, 1.0, 2.0) / length)


def _along(matrix: Array, values: Array, inner: int) -> Array:
    """Apply a matrix along the axis that has `inner` values behind it."""
    if inner == 1:
        return np.asarray(values.reshape(-1, matrix.shape[1]) @ matrix.T)
    return np.asarray(matrix @ values.reshape(-1, matrix.shape[1], inner))


class CosineTransform:
    """The orthonormal DCT-II of real arrays whose last axis is the flattened grid."""

    def __init__(self, shape: tuple[int, ...], dtype: type = np.float64) -> None:
        self._shape = tuple(length for length in shape if length > 1) or (1,)
        self._bases: list[Array] = []
        if max(self._shape) <= _LONGEST_PRODUCT:
            self._bases = [
                scipy.fft.dct(np.eye(length), axis=0, norm="ortho").astype(dtype) for length in self._shape
            ]

    def forward(self, values: Array) -> Array:
        """Transform voxel values to DCT coefficients of the same shape."""
        return self._apply(values, inverse=False)

    def inverse(self, coefficients: Array) -> Array:
        """Transform DCT coefficients to voxel values of the same shape."""
        return self._apply(coefficients, inverse=True)

    def _apply(self, values: Array, inverse: bool) -> Array:
        result = values
        if not self._bases:
            transform = scipy.fft.idctn if inverse else scipy.fft.dctn
            result = transform(values.reshape(-1, *self._shape), s=self._shape, norm="ortho")
        for axis, basis in enumerate(self._bases):
            result = _along(basis.T if inverse else basis, result, math.prod(self._shape[axis + 1 :]))
        return result.reshape(values.shape)


class CosineSubset:
    """A subset of DCT basis functions: the columns of a (voxels, functions) matrix H that is never formed.

    A product of two cosines is the mean of those at the sum and the difference of their orders. So both
    quadratic forms below cost one transform of twice the size, not one for each function. `row` also
    serves a stack of subsets.
    """

    def __init__(self, shape: tuple[int, ...], functions: Array) -> None:
        self._shape = tuple(length for length in shape if length > 1) or (1,)
        self._orders = np.unravel_index(functions, self._shape)
        self._amplitudes = reduce(np.multiply, map(_amplitudes, self._orders, self._shape))
        self._waves = [
            _waves(np.arange(2 * orders.max() + 1), np.arange(length), length)
            for orders, length in zip(self._orders, self._shape, strict=True)
        ]

    def row(self, voxel: int) -> Array:
        """Return the row of H at one voxel."""
        values: Array = self._amplitudes.copy()
        places = np.unravel_index(voxel, self._shape)
        for waves, orders, place in zip(self._waves, self._orders, places, strict=True):
            values *= waves[:, place].take(orders)
        return values

    def gram(self, weights: Array) -> Array:
        """Return H' diag(weights) H."""
        table = self._transform(weights, self._waves)
        return np.asarray(sum(table[index] for index in self._pairs()) * self._pair_amplitudes())

    def diagonal(self, matrix: Array) -> Array:
        """Return the diagonal of H matrix H'."""
        weights, size = (matrix * self._pair_amplitudes()).ravel(), math.prod(map(len, self._waves))
        table = np.asarray(sum(np.bincount(index.ravel(), weights, size) for index in self._pairs()))
        return self._transform(table, [waves.T for waves in self._waves])

    def _pair_amplitudes(self) -> Array:
        return np.asarray(np.outer(self._amplitudes, self._amplitudes) / 2 ** len(self._shape))

    def _pairs(self) -> Iterator[Array]:
        """Yield every pair's index in the table, for each choice of sum or difference along the axes."""
        choices = []
        for axis, orders in enumerate(self._orders):
            stride = math.prod(map(len, self._waves[axis + 1 :]))
            steps = (orders * stride).astype(np.int32)
            choices.append((steps[:, None] + steps, np.abs(steps[:, None] - steps)))
        return (reduce(np.add, parts) for parts in product(*choices))

    @staticmethod
    def _transform(values: Array, matrices: list[Array]) -> Array:
        for axis, matrix in enumerate(matrices):
            values = _along(matrix, values, math.prod(later.shape[1] for later in matrices[axis + 1 :]))
        return values.ravel()
