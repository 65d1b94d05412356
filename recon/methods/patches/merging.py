"""Blend overlapping patches without seams, using weights that add up to 1 everywhere."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

from recon.core.arrays import Array
from recon.xspace.sparse_product import SparseProduct


def fade(depth: Array) -> Array:
    """Return a weight that rises from 0 at a patch's edge to 1 at a depth of 1.

    It starts slowly, since errors are largest at the edge.
    """
    weights: Array = np.sin(np.pi / 2 * np.clip(depth, 0, 1)) ** 4
    return weights


def separable(matrices: Sequence[Array]) -> sparse.coo_array:
    """Combine an (out, in) matrix for each of x, y and z into one sparse map between flat volumes."""
    x, y, z = map(sparse.coo_array, matrices)
    return sparse.kron(z, sparse.kron(y, x, "coo"), "coo")


class Merger:
    """Blends patches into one image.

    Each placement is a (voxels of the whole, voxels of a patch) matrix that includes the patch's weights.
    """

    def __init__(self, placements: Sequence[sparse.coo_array]) -> None:
        joined = sparse.hstack(placements, "coo").tocsr()
        totals = joined.sum(axis=1)
        shares = np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)
        self._product = SparseProduct(sparse.csr_array(sparse.diags_array(shares) @ joined))
        self._voxels = len(totals)

    def run(self, patches: Array) -> Array:
        """Blend (tracers, voxels of all patches in turn) into a new array (tracers, voxels)."""
        whole = np.empty((len(patches), self._voxels), np.float32)
        for values, out in zip(np.ascontiguousarray(patches, np.float32), whole, strict=True):
            self._product.run(values, out)
        return whole
