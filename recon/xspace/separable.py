"""Separable linear maps, which act on each axis of a volume independently."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array


class SeparableMap:
    """One matrix (out, in) for each of x, y and z, applied in the order that takes the fewest products."""

    def __init__(self, matrices: Sequence[Array]) -> None:
        acting = [
            axis
            for axis, matrix in enumerate(matrices)
            if matrix.shape[0] != matrix.shape[1] or not np.allclose(matrix, np.eye(len(matrix)), atol=1e-9)
        ]

        def cost(order: tuple[int, ...]) -> int:
            size, total = [matrix.shape[1] for matrix in matrices], 0
            for axis in order:
                total += math.prod(size) * len(matrices[axis])
                size[axis] = len(matrices[axis])
            return total

        self._steps = [
            (axis, np.ascontiguousarray(matrices[axis].T if axis == 0 else matrices[axis], np.float32))
            for axis in min(itertools.permutations(acting), key=cost)
        ]

    def run(self, volume: Array) -> Array:
        """Apply the map to a volume (z, y, x), or to each of (frames, z, y, x), and return a new array."""
        if not self._steps:
            return volume.copy()
        for axis, matrix in self._steps:
            *frames, depth, height, width = volume.shape
            if axis == 0:
                volume = (volume.reshape(*frames, -1, width) @ matrix).reshape(*frames, depth, height, -1)
            elif axis == 1:
                volume = matrix @ volume
            else:
                volume = (matrix @ volume.reshape(*frames, depth, -1)).reshape(*frames, -1, height, width)
        return volume


def linear_interpolation(known: Array, wanted: Array) -> Array:
    """Build the (wanted, known) interpolation matrix for evenly spaced `known`, holding the end values."""
    if len(known) == 1:
        return np.ones((len(wanted), 1))
    distance = np.abs(np.clip(wanted, known[0], known[-1])[:, None] - known) / (known[1] - known[0])
    weights: Array = np.where(distance < 1 - 1e-9, 1 - distance, 0)
    return weights
