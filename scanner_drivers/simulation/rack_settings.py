"""The keys of the simulated rack's `[digitizer]` table: those of Red Pitayas, and the emulator's own."""

from typing import Literal, Self

from pydantic import model_validator

from recon.core.model import Model, setting
from scanner_drivers.digitizer import Origin
from scanner_drivers.red_pitaya.options import BoardOptions


class EmulationSettings(Model):
    """The flaws of the emulated coils."""

    coil_error: float = setting(0.1, "How far each drive coil is off its v_per_t.", ge=0, le=0.9)
    coupling: float = setting(0.04, "How much of a drive field the other coils pick up.", ge=0, le=0.5)
    warm_drift: float = setting(0.05, "How much of its field a coil has lost when it is warm.", ge=0, le=0.5)
    warming_s: float = setting(60.0, "The time constant of warming and cooling.", gt=0)
    focus_time_s: float = setting(4e-5, "The time constant of the focus and turning coils.", gt=0)


class RackOptions(BoardOptions):
    """A rack that is emulated on loopback, wired as the keys say. Hosts and ports only name its boards."""

    kind: Literal["simulated-rack"] = "simulated-rack"  # type: ignore[assignment]
    emulation: EmulationSettings = EmulationSettings()

    @model_validator(mode="after")
    def _can_be_emulated(self) -> Self:
        if not self.drive_coils or self.outputs or self.external_fields or self.trigger != "internal":
            raise ValueError(
                "the simulated rack plays drive_coils on its own trigger; give those, and neither outputs, "
                "external_fields nor an external trigger"
            )
        return self

    @property
    def origin(self) -> Origin:
        return Origin.SIMULATION
