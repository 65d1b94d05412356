"""Patches fade into one another, with weights that add up to 1 everywhere, so that no seam shows."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

from recon.arrays import Array
from recon.gridding.sparse_product import SparseProduct


def fade(depth: Array) -> Array:
    """From 0 at a patch's edge to 1 at a depth of 1. It starts slowly, since errors gather at the edge."""
    weights: Array = np.sin(np.pi / 2 * np.clip(depth, 0, 1)) ** 4
    return weights


def separable(matrices: Sequence[Array]) -> sparse.coo_array:
    """One sparse map between flat volumes, from a matrix (out, in) for each of x, y and z."""
    x, y, z = map(sparse.coo_array, matrices)
    return sparse.kron(z, sparse.kron(y, x, "coo"), "coo")


class Merger:
    """Each placement is (voxels of the whole, voxels of a patch), with the patch's weights in it."""

    def __init__(self, placements: Sequence[sparse.coo_array]) -> None:
        joined = sparse.hstack(placements, "coo").tocsr()
        totals = joined.sum(axis=1)
        shares = np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)
        self._product = SparseProduct(sparse.csr_array(sparse.diags_array(shares) @ joined))
        self._voxels = len(totals)

    def run(self, patches: Array) -> Array:
        """From (tracers, all patches' voxels in a row) to a new array (tracers, voxels)."""
        whole = np.empty((len(patches), self._voxels), np.float32)
        for values, out in zip(np.ascontiguousarray(patches, np.float32), whole, strict=True):
            self._product.run(values, out)
        return whole
