"""Join the samples of several frames into one array."""

from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array


def stacked(arrays: Sequence[Array]) -> Array:
    """Stack arrays of one shape along a new first axis. The result may be read-only.

    `numpy.stack` releases the GIL for each array, and waits each time for another thread to give it back.
    """
    first = arrays[0]
    if all(
        one.dtype == first.dtype and one.shape == first.shape and one.flags.c_contiguous for one in arrays
    ):
        joined = b"".join([one.data for one in arrays])
        return np.frombuffer(joined, first.dtype).reshape(len(arrays), *first.shape)
    return np.stack(arrays)
