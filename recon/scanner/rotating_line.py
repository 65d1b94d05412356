"""A field-free line in the x-y plane, swept sideways by a drive along z while it turns about z."""

import math
from typing import ClassVar, Literal, Self

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.model import setting
from recon.scanner.alignment import Alignment
from recon.scanner.trajectory import Trajectory


class RotatingLine(Trajectory):
    """The trajectory of a rotating field-free line.

    With s = x cos(angle) + y sin(angle), the field along z is gradient * s + drive(t).

    x and y count from `axis_m`, and `offset_m` is taken off s.
    Each of a frame's periods is one angle, and holds a whole number of the drive's cycles.
    """

    kind: Literal["field-free-line"] = "field-free-line"
    encoding: ClassVar[str] = "line"
    can_be_aligned: ClassVar[bool] = True
    frequency_hz: float = setting(25e3, "Frequency of the drive.", gt=0)
    amplitude_t: float = setting(0.02, "Peak drive field.", gt=0)
    phase_rad: float = setting(0.0, "Phase of the drive's sine at the trigger.")
    gradient_t_per_m: float = setting(5.0, "Gradient across the line.", gt=0)
    frames_per_turn: int = setting(1, "Frames in a turn, each of scanner.periods angles.", ge=1, le=3600)
    first_angle_rad: float = setting(0.0, "The gradient's direction in the first period, from x towards y.")
    turn_rad: float = setting(
        2 * math.pi, "The rotation before the angles repeat; negative for the other way round."
    )
    angles_rad: tuple[float, ...] = setting(
        (), "Uneven angles, one for each period. They replace first_angle_rad and turn_rad."
    )
    axis_m: tuple[float, float] = setting((0.0, 0.0), "The axis of rotation in x and y: the image's centre.")
    offset_m: float = setting(0.0, "The line's distance from that axis when the drive is zero.")

    def aligned(self, alignment: Alignment) -> Self:
        direction = -1 if alignment.reversed else 1
        return self.replace(
            phase_rad=self.phase_rad + alignment.phase_rad(0),
            amplitude_t=self.amplitude_t * alignment.strength(0),
            first_angle_rad=self.first_angle_rad + alignment.angle_rad,
            turn_rad=direction * self.turn_rad,
            angles_rad=[
                self.angles_rad[0] + alignment.angle_rad + direction * (angle - self.angles_rad[0])
                for angle in self.angles_rad
            ],
            axis_m=np.add(self.axis_m, alignment.axis_m).tolist(),
            offset_m=self.offset_m + alignment.line_offset_m,
        )

    @property
    def steps(self) -> int:
        """The number of frames in a turn."""
        return self.frames_per_turn

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        """The frequency of the single drive."""
        return (self.frequency_hz,)

    @property
    def reach_m(self) -> float:
        """How far the line moves to either side: the radius of the field of view."""
        return self.amplitude_t / self.gradient_t_per_m

    def angles(self, periods: int) -> Array:
        """Return the angles of a whole turn in radians, for frames of this many periods."""
        count = periods * self.frames_per_turn
        if len(self.angles_rad) not in (0, count):
            raise InputError(
                f"scanner.trajectory.angles_rad has {len(self.angles_rad)} angles, but a turn has {count} "
                "periods (scanner.periods times frames_per_turn). Give one for each, or none."
            )
        if self.angles_rad:
            return np.array(self.angles_rad)
        return self.first_angle_rad + self.turn_rad * np.arange(count) / count
