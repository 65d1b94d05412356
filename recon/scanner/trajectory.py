"""What a trajectory has to tell the simulator and the reconstruction."""

from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.core.model import Model, setting


class Trajectory(Model):
    """Every frame starts at the trigger, with the same phases."""

    kind: str
    encoding: ClassVar[str] = "point"
    """Picks the family of methods and the simulator: "point", "line", "patches" or "k-space"."""

    @property
    def steps(self) -> int:
        """How many frames in a row differ in their fields. Frame n is step n modulo this."""
        return 1

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        return ()

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that it reads."""
        return ()

    def repeats_after(self, duration_s: float) -> bool:
        cycles = [frequency * duration_s for frequency in self.drive_frequencies_hz]
        return all(abs(count - round(count)) < 1e-4 for count in cycles)

    def has_spare_passes(self, duration_s: float) -> bool:
        """Whether it crosses the view so often in that time that gridding can do without the two ends."""
        return False


class UnknownTrajectory(Trajectory):
    """Fields that nobody wrote down: only a measured system matrix gives an image."""

    kind: Literal["unknown"] = "unknown"
    frequencies_hz: tuple[float, ...] = setting((), "Drive frequencies, as far as they are known.")

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        return self.frequencies_hz

    def repeats_after(self, duration_s: float) -> bool:
        return True


@dataclass(frozen=True)
class PointPath:
    position_m: Array
    """(times, 3): where the field-free point is."""
    slew_t_per_s: Array
    """(times, 3): how fast the field changes there. It is minus the gradient times the velocity."""


class PointTrajectory(Trajectory):
    """A field-free point whose fields are known. Vectors are (x, y, z)."""

    @property
    @abstractmethod
    def gradient(self) -> Vector3:
        """The diagonal of the field's Jacobian at the field-free point, in T/m."""

    @property
    @abstractmethod
    def extent_m(self) -> Vector3:
        """The field of view; 0 along an axis that is not scanned."""

    @property
    def center_m(self) -> Vector3:
        return 0.0, 0.0, 0.0

    @abstractmethod
    def path(self, times_s: Array) -> PointPath: ...

    @abstractmethod
    def field_in_time(self, times_s: Array) -> Array:
        """(terms, times). The field in tesla is `field_in_space(points) @ field_in_time(times)`."""

    @abstractmethod
    def field_in_space(self, points_m: Array, step: int = 0) -> Array:
        """(points, 3, terms)."""


def point_trajectory(trajectory: Trajectory, purpose: str) -> PointTrajectory:
    if not isinstance(trajectory, PointTrajectory):
        raise InputError(
            f"{purpose} needs the path of a field-free point, but the trajectory is '{trajectory.kind}'. "
            "Describe the fields in [scanner.trajectory], or give a measured matrix with --system-matrix."
        )
    return trajectory
