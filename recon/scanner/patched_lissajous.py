"""A Lissajous figure that a focus field moves to another place in each period."""

from typing import ClassVar, Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from recon.core.arrays import Vector3
from recon.core.model import setting
from recon.scanner.lissajous import Lissajous
from recon.scanner.trajectory import Trajectory


class PatchedLissajous(Trajectory):
    """A multi-patch trajectory: one Lissajous figure, with a focus field for each period."""

    kind: Literal["patches"] = "patches"
    encoding: ClassVar[str] = "patches"
    can_be_aligned: ClassVar[bool] = False
    gradient_t_per_m: Vector3 = setting((-1.0, -1.0, 2.0), "Selection field gradient along x, y and z.")
    base_frequency_hz: float = setting(2.5e6, "The clock that the dividers act on.", gt=0)
    dividers: tuple[PositiveFloat, ...] = setting(
        (102, 96), "The drive frequency of x, y and z is the base frequency over its divider."
    )
    amplitudes_t: tuple[NonNegativeFloat, ...] = setting((0.012, 0.012), "Peak drive, one for each divider.")
    phases_rad: tuple[float, ...] = setting((), "Phase of each sine at the trigger. Empty means all 0.")
    offsets_t: tuple[Vector3, ...] = setting(
        ...,
        "The focus field in each period of a frame. It moves the patch by -offset / gradient.",
        min_length=1,
    )

    @model_validator(mode="after")
    def _has_a_figure(self) -> Self:
        self.figure()
        return self

    def figure(self, offset_t: Vector3 = (0.0, 0.0, 0.0)) -> Lissajous:
        """Return the Lissajous trajectory of one patch with this focus field."""
        shared = {name: value for name, value in self if name not in ("kind", "offsets_t")}
        return Lissajous(**shared, offset_t=offset_t)

    @property
    def drive_frequencies_hz(self) -> tuple[float, ...]:
        """The drive frequencies, which all patches share."""
        return self.figure().drive_frequencies_hz
