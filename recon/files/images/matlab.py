"""Images in a MATLAB file, whose first axis runs fastest."""

from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.named_arrays import load_array

_USUAL_AXES = "xyztc"


def read_matlab_images(path: Path, name: str = "", axes: str = "") -> Array:
    """Read a variable as (frames, tracers, z, y, x).

    `axes` has a letter for each of its axes: x, y, z, t for frames and c for tracers. That is also the
    default order.
    """
    values = load_array(path, name, "--array")
    axes = axes.lower() or _USUAL_AXES[: values.ndim]
    # MATLAB drops axes of length 1 from the end, and gives a vector two.
    extra = values.shape[len(axes) :]
    if len(set(axes) & set(_USUAL_AXES)) != len(axes) or any(length > 1 for length in extra):
        raise InputError(
            f"{path} has the shape {values.shape}, which the axes {axes!r} do not describe. Give --axes one "
            "letter for each axis, each once: x, y, z, t for frames, c for tracers."
        )
    axes += "".join(axis for axis in _USUAL_AXES if axis not in axes)
    shape = (*values.shape, *[1] * len(axes))[: len(axes)]
    return np.asarray(values.reshape(shape).transpose([axes.index(axis) for axis in "tczyx"]))
