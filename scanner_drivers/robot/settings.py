"""The `[robot]` table."""

from typing import Literal, Self

from pydantic import model_validator

from recon.core.arrays import Vector3
from recon.core.model import Model, setting
from scanner_drivers.addresses import SerialPort

Direction = Literal["x", "y", "z", "-x", "-y", "-z"]


class RobotSettings(Model):
    kind: Literal["simulated", "grbl"] = setting(
        "simulated", "A robot that moves the simulator's sample, or a GRBL 1.1 controller."
    )
    port: SerialPort | None = setting(
        None, "GRBL: its serial port, such as COM3 or /dev/ttyUSB0, or socket://HOST:PORT of a serial server."
    )
    baud_rate: int = setting(115200, "GRBL: the port's speed.", ge=300)
    origin_m: Vector3 | None = setting(
        None, "The machine coordinates at which the sample is in the scanner's origin. GRBL needs them."
    )
    axes: tuple[Direction, Direction, Direction] = setting(
        ("x", "y", "z"), "The robot's direction that runs along the scanner's x, y and z."
    )
    minimum_m: Vector3 | None = setting(None, "The workspace's low corner, in machine coordinates.")
    maximum_m: Vector3 | None = setting(None, "Its high corner. GRBL needs both.")
    park_m: Vector3 | None = setting(
        None, "Machine coordinates outside the bore, in a clear line from the origin. GRBL needs them."
    )
    bore_radius_m: float | None = setting(
        None, "How far the sample may be from the line through the origin and park_m.", gt=0
    )
    speed_m_per_s: float = setting(0.02, "GRBL: the speed of all moves.", ge=1e-5, le=10)
    settle_s: float = setting(0.2, "GRBL: how long the sample's holder may swing after a move.", ge=0)
    timeout_s: float = setting(
        5.0, "GRBL: how long a reply, or any motion during a move, may be overdue.", gt=0
    )
    homing_timeout_s: float = setting(120.0, "GRBL: how long homing may take.", gt=0)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if sorted(direction[-1] for direction in self.axes) != ["x", "y", "z"]:
            raise ValueError("axes must name each of x, y and z once")
        needed = ("port", "origin_m", "minimum_m", "maximum_m", "park_m") if self.kind == "grbl" else ()
        if missing := [name for name in needed if getattr(self, name) is None]:
            raise ValueError(f"a GRBL robot has no default for these; set {', '.join(missing)}")
        corners = zip(self.minimum_m or (), self.maximum_m or (), strict=False)
        if any(low > high for low, high in corners):
            raise ValueError("minimum_m lies above maximum_m; swap the values")
        if self.park_m == (self.origin_m or (0, 0, 0)):
            raise ValueError("park_m is the origin, where there is no background to take; move it outside")
        if self.bore_radius_m and self.park_m is None:
            raise ValueError("bore_radius_m is measured from the line to park_m; set park_m")
        return self
