"""Arrange the slices of a 2D MRI scan along z by their positions."""

import numpy as np

from recon.core.arrays import Array
from recon.scanner.k_space.samples import SlicePlaces

# Positions and directions are stored in single precision, and rounded by some converters.
_SPACING_TOLERANCE = 0.02
_LEAST_COSINE = 0.9999


def stack_slices(heads: Array, thickness_m: float) -> tuple[Array, SlicePlaces | None, str]:
    """Order slices by position, given one acquisition header of each.

    Returns
    -------
    ranks : ndarray
        Each slice's place along z, ascending.
    stack : SlicePlaces or None
        None if the slices are no evenly spaced, parallel stack.
    remark : str
        What the user should know about the result, if anything.
    """
    positions_m, by_number = heads["position"].astype(float) / 1e3, np.arange(len(heads))
    if not np.ptp(positions_m, axis=0).any() and not np.ptp(heads["slice_dir"], axis=0).any():
        remark = "gives its slices no positions. They lie along z by their numbers, one thickness apart."
        return by_number, SlicePlaces(thickness_m, 0.0), remark
    normal = heads["slice_dir"][0].astype(float)
    if not normal.any():
        normal = positions_m[np.linalg.norm(positions_m - positions_m[0], axis=1).argmax()] - positions_m[0]
        normal *= np.sign(normal[np.abs(normal).argmax()])
    normal /= np.linalg.norm(normal) or 1.0
    depths_m = positions_m @ normal
    gaps_m = np.diff(np.sort(depths_m))
    tolerance_m = _SPACING_TOLERANCE * gaps_m.mean()
    sideways_m = np.ptp(positions_m - np.outer(depths_m, normal), axis=0).max()
    is_parallel = all(
        (heads[name] @ heads[name][0] >= _LEAST_COSINE * heads[name][0] @ heads[name][0]).all()
        for name in ("read_dir", "phase_dir", "slice_dir")
    )
    if not (is_parallel and np.ptp(gaps_m) < tolerance_m and sideways_m < tolerance_m):
        return by_number, None, "has slices that are not parallel and evenly spaced"
    return np.argsort(np.argsort(depths_m)), SlicePlaces(float(gaps_m.mean()), float(depths_m.mean())), ""
