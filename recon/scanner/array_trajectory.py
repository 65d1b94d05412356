"""A path given point by point, for scanners that no formula here describes."""

from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.core.model import FilePath, setting
from recon.scanner.moving_point import MovingPoint


class ArrayTrajectory(MovingPoint):
    """A field-free-point path read from a .npy file and interpolated by a periodic cubic spline."""

    kind: Literal["array"] = "array"
    file: FilePath = setting(
        ..., "A .npy array (points, 1 to 3): x, y, z in metres at even steps through one closed cycle."
    )
    cycle_s: float = setting(..., "How long that cycle takes. The point after the last is the first.", gt=0)
    frequencies_hz: tuple[float, ...] = setting((), "Drive frequencies, for the peak filter.")

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        """The drive frequencies given in the settings."""
        return self.frequencies_hz

    @property
    def files(self) -> tuple[Path, ...]:
        """The file of the path."""
        return (self.file,)

    def repeats_after(self, duration_s: float) -> bool:
        """Return whether `duration_s` is a whole number of cycles."""
        cycles = duration_s / self.cycle_s
        return abs(cycles - round(cycles)) < 1e-6

    @property
    def extent_m(self) -> Vector3:
        """The size of the path's bounding box."""
        x, y, z = np.ptp(self._curve().c[-1], axis=0).tolist()
        return x, y, z

    @property
    def center_m(self) -> Vector3:
        """The centre of the path's bounding box."""
        points = self._curve().c[-1]
        x, y, z = ((points.min(axis=0) + points.max(axis=0)) / 2).tolist()
        return x, y, z

    def drive(self, times_s: Array, derivative: bool = False) -> Array:
        """Return the drive field (times, 3) in T, or its derivative in T/s."""
        return np.asarray(-self._curve()(times_s, int(derivative)) * self.gradient)

    def _curve(self) -> Any:
        try:
            return _spline(self.file, self.file.stat().st_mtime_ns, self.cycle_s)
        except (OSError, ValueError, EOFError, TypeError) as error:
            raise InputError(
                f"Cannot use {self.file} as a trajectory: {error}. Set scanner.trajectory.file to a .npy "
                "array of shape (points, 1 to 3), in metres."
            ) from error


@lru_cache(maxsize=2)
def _spline(file: Path, changed_ns: int, cycle_s: float) -> Any:
    from scipy.interpolate import CubicSpline

    stored = np.load(file, mmap_mode="r")
    if not isinstance(stored, np.ndarray) or stored.dtype.kind not in "fiu":
        raise ValueError("it is not one array of real numbers")
    points = np.array(stored if stored.ndim > 1 else stored.reshape(-1, 1), float)
    if points.ndim != 2 or len(points) < 4 or not 1 <= points.shape[1] <= 3:
        raise ValueError(f"its shape is {stored.shape}")
    if not np.isfinite(points).all() or not np.ptp(points, axis=0).any():
        raise ValueError("it holds values that are not finite, or never moves")
    closed = np.pad(np.vstack([points, points[0]]), ((0, 0), (0, 3 - points.shape[1])))
    return CubicSpline(np.linspace(0, cycle_s, len(closed)), closed, bc_type="periodic")
