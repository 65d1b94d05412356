"""The periods of a multi-patch scanner, each of which is one patch."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.scanner import Scanner
from recon.scanner.patched_lissajous import PatchedLissajous


def patches_of(scanner: Scanner) -> PatchedLissajous:
    """Return the scanner's multi-patch trajectory, after checking that it fits the periods."""
    trajectory = scanner.trajectory
    assert isinstance(trajectory, PatchedLissajous)
    if len(trajectory.offsets_t) != scanner.periods:
        raise InputError(
            f"scanner.trajectory.offsets_t has {len(trajectory.offsets_t)} fields, but a frame has "
            f"{scanner.periods} periods. Give one for each, or change scanner.periods."
        )
    if not scanner.is_periodic:
        raise InputError(
            "The Lissajous figure does not close within a period. Choose scanner.samples and scanner.periods "
            "so that each patch gets whole cycles."
        )
    return trajectory


def one_patch(scanner: Scanner) -> Scanner:
    """Return the scanner of a single period, with no focus field."""
    figure = patches_of(scanner).figure()
    return scanner.replace(
        trajectory=figure, samples=scanner.period_samples, periods=1, frame_interval_s=None
    )


def patch_centers(scanner: Scanner) -> Array:
    """Return the centre of each period's patch, as (periods, 3) in metres."""
    trajectory = patches_of(scanner)
    return np.asarray(-np.array(trajectory.offsets_t) / trajectory.gradient_t_per_m)
