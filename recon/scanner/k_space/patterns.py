"""Standard k-space trajectories, in cycles across the field of view."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError

Pattern = Literal["spiral", "radial", "kooshball", "cartesian", "epi", "poisson"]

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# A spiral starts at an even angular speed, and goes over to an even speed along its path.
_SPIRAL_START = 0.1


class TrajectoryDesign(NamedTuple):
    """The parameters of a standard trajectory."""

    pattern: Pattern
    size: tuple[int, int, int]
    interleaves: int
    acceleration: int
    center_lines: int


def count_readouts(design: TrajectoryDesign) -> int:
    """Count the readouts of one echo of an image."""
    if design.pattern in ("cartesian", "poisson"):
        return len(_phase_encodes(design))
    return design.interleaves * (1 if design.pattern == "kooshball" else design.size[2])


def trace(design: TrajectoryDesign, samples: int) -> Array:
    """Return the trajectory as (readouts, samples, 3)."""
    if design.pattern in ("cartesian", "poisson"):
        lines = _phase_encodes(design)
        points = np.empty((len(lines), samples, 3))
        points[..., 0], points[..., 1:] = _line(samples, design.size[0]), lines[:, None]
        return points
    if design.pattern == "kooshball":
        height = (np.arange(design.interleaves) + 0.5) / design.interleaves
        across = np.sqrt(1 - height**2) * np.exp(1j * _GOLDEN_ANGLE * np.arange(design.interleaves))
        directions = np.stack([across.real, across.imag, height * (design.size[2] > 1)], axis=1)
        return np.asarray(directions[:, None] * (_steps(samples) / samples)[:, None] * design.size)
    plane = {"spiral": _spiral, "radial": _radial, "epi": _epi}[design.pattern](design, samples)
    points = np.empty((design.size[2], *plane.shape, 3))
    points[..., 0], points[..., 1] = plane.real, plane.imag
    points[..., 2] = _steps(design.size[2])[:, None, None]
    return points.reshape(-1, samples, 3)


def _steps(count: int) -> Array:
    return np.arange(count) - count // 2


def _line(samples: int, pixels: int) -> Array:
    """Return k along a Cartesian readout, which is oversampled if it has more samples than pixels."""
    return np.asarray(_steps(samples) * min(pixels / samples, 1))


def _stretched(unit: Array, design: TrajectoryDesign) -> Array:
    return np.asarray(unit.real * design.size[0] + 1j * unit.imag * design.size[1])


def _spiral(design: TrajectoryDesign, samples: int) -> Array:
    time = np.arange(samples) / samples
    radius = time / np.sqrt(_SPIRAL_START + (1 - _SPIRAL_START) * time)
    turns = max(design.size[:2]) / (2 * design.interleaves * design.acceleration)
    starts = np.arange(design.interleaves)[:, None] / design.interleaves
    return _stretched(0.5 * radius * np.exp(2j * np.pi * (turns * radius + starts)), design)


def _radial(design: TrajectoryDesign, samples: int) -> Array:
    angles = np.pi * np.arange(design.interleaves)[:, None] / design.interleaves
    return _stretched(_steps(samples) / samples * np.exp(1j * angles), design)


def _epi(design: TrajectoryDesign, samples: int) -> Array:
    lines = _steps(design.size[1])
    lines = lines[lines % design.acceleration == 0]
    each = len(lines) // design.interleaves
    if len(lines) % design.interleaves or samples % each:
        raise InputError(
            f"EPI cannot share {len(lines)} lines evenly among {design.interleaves} shots of {samples} "
            "samples. Change scanner.trajectory.interleaves or scanner.samples."
        )
    across = np.tile(_line(samples // each, design.size[0]), (each, 1))
    across[1::2] = across[1::2, ::-1]
    return np.asarray(across + 1j * lines.reshape(each, -1).T[..., None]).reshape(design.interleaves, samples)


@lru_cache(maxsize=4)
def _phase_encodes(design: TrajectoryDesign) -> Array:
    """Return ky and kz of each line, as (lines, 2)."""
    z, y = np.meshgrid(_steps(design.size[2]), _steps(design.size[1]), indexing="ij")
    is_central = (2 * np.abs(y + 0.5) < design.center_lines) & (2 * np.abs(z + 0.5) < design.center_lines)
    if design.pattern == "poisson" and design.acceleration > 1:
        taken = _poisson_disk(y, z, is_central, y.size / design.acceleration)
    else:
        taken = is_central | (y % design.acceleration == 0)
    return np.stack([y[taken], z[taken]], axis=1)


def _poisson_disk(y: Array, z: Array, is_central: Array, wanted: float) -> Array:
    """Draw a variable-density Poisson-disk mask, with the disks' growth tuned to give `wanted` lines."""
    distance = np.hypot(y / y.shape[1], z / y.shape[0])
    # Recordings depend on this order, and NumPy keeps only the older generator's stream for ever.
    order = np.random.RandomState(0).permutation(y.size)
    best, low, high = np.ones_like(is_central), 0.0, 4.0 * y.size / wanted
    for _ in range(10):
        growth = (low + high) / 2
        taken, is_free = is_central.copy(), ~is_central
        for row, column in zip(*np.unravel_index(order, y.shape), strict=True):
            if is_free[row, column]:
                taken[row, column], radius = True, 0.5 + growth * distance[row, column]
                near = tuple(slice(max(n - int(radius), 0), n + int(radius) + 1) for n in (row, column))
                is_free[near] &= np.hypot(y[near] - y[row, column], z[near] - z[row, column]) > radius
        best = min(best, taken, key=lambda chosen: abs(chosen.sum() - wanted))
        low, high = (growth, high) if taken.sum() > wanted else (low, growth)
    return best
