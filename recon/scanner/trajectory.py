"""The base classes of trajectories, and the registry of their kinds."""

from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal, Self

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.core.model import Model, setting
from recon.scanner.alignment import Alignment


class Trajectory(Model):
    """Base class of the descriptions of a scanner's drive and selection fields.

    Every frame starts at the trigger, with the same phases.

    Parameters
    ----------
    kind : str
        The name that selects the subclass, such as "lissajous" or "travelling-wave".
    """

    kind: str
    encoding: ClassVar[str] = "point"
    """Picks the family of methods and the simulator: "point", "line", "patches" or "k-space"."""

    can_be_aligned: ClassVar[bool] = False
    """Whether `aligned` corrects it."""

    def aligned(self, alignment: Alignment) -> Self:
        """Return a copy with an alignment's corrections of the drives and the geometry.

        Parameters
        ----------
        alignment : Alignment
            What `fieldfree align` found.
        """
        return self

    @property
    def steps(self) -> int:
        """The number of frames in a sweep, each with its own fields. Frame n is step n modulo this."""
        return 1

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        """The drive frequencies in Hz; empty if they are unknown."""
        return ()

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that the trajectory is read from."""
        return ()

    def repeats_after(self, duration_s: float) -> bool:
        """Return whether the fields are periodic over a duration.

        Parameters
        ----------
        duration_s : float
            The duration in seconds.

        Returns
        -------
        bool
            True if it holds a whole number of cycles of every drive frequency.
        """
        cycles = [frequency * duration_s for frequency in self.drive_frequencies_hz]
        return all(abs(count - round(count)) < 1e-4 for count in cycles)

    def has_spare_passes(self, duration_s: float) -> bool:
        """Return whether gridding can discard both ends of a period without leaving gaps.

        Parameters
        ----------
        duration_s : float
            The length of the period in seconds.

        Returns
        -------
        bool
            True if the field-free point crosses the field of view often enough in that time.
        """
        return False


class UnknownTrajectory(Trajectory):
    """A trajectory whose fields are unknown. Only a measured system matrix gives an image."""

    kind: Literal["unknown"] = "unknown"
    frequencies_hz: tuple[float, ...] = setting((), "Drive frequencies, as far as they are known.")

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        """The drive frequencies, as far as they are known."""
        return self.frequencies_hz

    def repeats_after(self, duration_s: float) -> bool:
        """Return True: unknown fields are assumed to be periodic."""
        return True


@dataclass(frozen=True)
class PointPath:
    """The field-free point's path, sampled in time."""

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
        """The centre of the field of view."""
        return 0.0, 0.0, 0.0

    @abstractmethod
    def path(self, times_s: Array) -> PointPath:
        """Return the field-free point's position and the slew rate at these times."""
        ...

    @abstractmethod
    def field_in_time(self, times_s: Array) -> Array:
        """Return the field's time factors (terms, times).

        The field in tesla is `field_in_space(points) @ field_in_time(times)`.
        """

    @abstractmethod
    def field_in_space(self, points_m: Array, step: int = 0) -> Array:
        """Return the field's space factors (points, 3, terms) at points (points, 3), for one step."""


def point_trajectory(trajectory: Trajectory, purpose: str) -> PointTrajectory:
    """Return the trajectory if it is a known field-free point's, else raise an error naming `purpose`."""
    if not isinstance(trajectory, PointTrajectory):
        raise InputError(
            f"{purpose} needs the path of a field-free point, but the trajectory is '{trajectory.kind}'. "
            "Describe the fields in [scanner.trajectory], or give a measured matrix with --system-matrix. "
            "To watch and record signals without an image, use --method none."
        )
    return trajectory
