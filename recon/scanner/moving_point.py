"""A uniform drive field that moves the zero of a static, linear selection field."""

from abc import abstractmethod

import numpy as np
from pydantic import field_validator

from recon.core.arrays import Array, Vector3
from recon.core.model import setting
from recon.scanner.trajectory import PointPath, PointTrajectory


class MovingPoint(PointTrajectory):
    """Base class of trajectories whose field is gradient * position + drive(t)."""

    gradient_t_per_m: Vector3 = setting((-1.0, -1.0, 2.0), "Selection field gradient along x, y and z.")

    @field_validator("gradient_t_per_m")
    @classmethod
    def _has_a_point(cls, gradient: Vector3) -> Vector3:
        if 0 in gradient:
            raise ValueError(
                "a field-free point needs a gradient along every axis; give three non-zero values"
            )
        return gradient

    @property
    def gradient(self) -> Vector3:
        """The selection field's gradient along x, y and z, in T/m."""
        return self.gradient_t_per_m

    @abstractmethod
    def drive(self, times_s: Array, derivative: bool = False) -> Array:
        """Return the uniform field (times, 3) in T, or its derivative in T/s."""

    def path(self, times_s: Array) -> PointPath:
        """Return the field-free point's position and the slew rate at these times."""
        return PointPath(-self.drive(times_s) / self.gradient, self.drive(times_s, derivative=True))

    def field_in_time(self, times_s: Array) -> Array:
        """Return the time factors (4, times): 1, and the drive along x, y and z."""
        return np.vstack([np.ones_like(times_s), self.drive(times_s).T])

    def field_in_space(self, points_m: Array, step: int = 0) -> Array:
        """Return the space factors (points, 3, 4): the selection field, and the identity."""
        terms = np.empty((len(points_m), 3, 4))
        terms[:, :, 0] = points_m * self.gradient
        terms[:, :, 1:] = np.eye(3)
        return terms
