"""Rigid motion. An object at R r + d is one at rest, sampled at R^T k with the phase of k d."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.named_arrays import load_array
from recon.scanner.k_space.samples import Samples


def undo_motion(samples: Samples, path: Path) -> tuple[Samples, Array]:
    """Correct for the motion in a file. Return the rotated samples, and phase factors for their values."""
    from scipy.spatial.transform import Rotation

    table, readouts = np.atleast_2d(load_array(path)), int(samples.readouts.max()) + 1
    if (
        table.ndim != 2
        or table.shape[1] not in (3, 6)
        or len(table) not in (1, readouts)
        or table.dtype.kind == "c"
    ):
        raise InputError(
            f"{path} has the shape {table.shape}, but an image has {readouts} readouts. Give one row, or one "
            "for each: x, y and an angle, or x, y, z and a rotation vector, in metres and radians."
        )
    poses = np.zeros((readouts, 6))
    poses[:, [0, 1, 5] if table.shape[1] == 3 else slice(None)] = table
    poses = poses[samples.readouts]
    turned = Rotation.from_rotvec(poses[:, 3:]).apply(samples.wavenumbers, inverse=True)
    phases = np.exp(2j * np.pi * np.sum(samples.wavenumbers * poses[:, :3], axis=1))
    return replace(samples, wavenumbers=turned), phases.astype(np.complex64)
