"""The keys of a `[digitizer]` table that describe coils and their regulation."""

import cmath
import math
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import model_validator

from recon.core.model import Model, setting
from scanner_drivers.settings import DriverSettings

DriveField = Literal["x", "y", "z", "wave-cos", "wave-sin", "sweep"]


class SenseCoil(Model):
    """A pick-up coil that measures one drive field."""

    input: int = setting(..., "The digitizer's input, from 1.", ge=1)
    v_per_t: float = setting(..., "Peak volts there for a tesla of peak field, at its frequency.", gt=0)
    phase_rad: float = setting(
        math.pi / 2, "How far that voltage leads the field. A bare induction coil gives a quarter turn."
    )

    @property
    def transfer(self) -> complex:
        """The sensed voltage over the field, in V/T."""
        return cmath.rect(self.v_per_t, self.phase_rad)


class DriveCoil(Model):
    """A coil, with its amplifier, that plays one sine of the trajectory."""

    field: DriveField = setting(..., "Which of the trajectory's fields it makes. A line's drive is z.")
    output: int = setting(..., "The digitizer's output, from 1.", ge=1)
    v_per_t: float = setting(..., "Peak volts there for a tesla of peak field, at its frequency.", gt=0)
    phase_rad: float = setting(0.0, "How far that voltage must lead the field.")
    limit_v: float = setting(..., "The most that the amplifier may be given: all amplitudes, summed.", gt=0)
    limit_t: float = setting(..., "The most that the coil may make: all amplitudes, summed.", gt=0)
    sense: SenseCoil | None = None

    @property
    def calibration(self) -> complex:
        """The output voltage over the field, in V/T."""
        return cmath.rect(self.v_per_t, self.phase_rad)


class SteppedCoil(Model):
    """What focus coils and turning coils share."""

    output: int = setting(..., "The digitizer's output, from 1.", ge=1)
    slow: bool = setting(False, "Whether that is one of a Red Pitaya's slow outputs, four to a board.")
    limit_v: float = setting(..., "The most that the amplifier may be given, of either sign.", gt=0)
    settle_s: float = setting(0.0, "How long the field needs after a step. Those samples are dropped.", ge=0)


class FocusCoil(SteppedCoil):
    """A coil whose uniform field is constant or stepped: a focus field, or a calibration's offset field."""

    field: Literal["x", "y", "z"] = setting(..., "The direction of its field.")
    v_per_t: float = setting(..., "Volts for a tesla. Negative if the coil is wound the other way.")
    limit_t: float = setting(..., "The most that the coil may make, of either sign.", gt=0)

    @model_validator(mode="after")
    def _has_a_gain(self) -> Self:
        if not self.v_per_t:
            raise ValueError("v_per_t is 0; give the volts that a tesla takes")
        return self


class TurningCoil(SteppedCoil):
    """One of the two signals that set the angle of a field-free line or of a slice."""

    field: Literal["cos", "sin"] = setting(..., "Whether it follows the angle's cosine or its sine.")
    amplitude_v: float = setting(..., "The voltage at which that is 1.")


class RegulationSettings(Model):
    """How drive coils that have a sense coil are brought to their targets."""

    mode: Literal["continuous", "before", "off"] = setting(
        "continuous", "Regulate before a scan and between its frames, before it only, or just measure."
    )
    decouple: bool = setting(True, "Also cancel what each drive induces in the other coils.")
    tolerance: float = setting(
        0.001, "The amplitude error and the cross-coupling to reach, relative to the target.", gt=0, le=0.1
    )
    tolerance_rad: float = setting(math.radians(0.1), "The phase error to reach.", gt=0, le=0.5)
    rounds: int = setting(20, "Bursts after which a scan is refused.", ge=1, le=100)
    settle_s: float = setting(0.005, "How long the fields need after a ramp or a correction.", ge=0, le=1)
    largest_step: float = setting(
        0.005, "The largest correction between two frames, relative to the coil's voltage.", gt=0, le=0.05
    )
    largest_drift: float = setting(
        0.15, "How far such corrections may take the voltage in all before the scan ends.", gt=0, le=0.19
    )
    plausibility: float = setting(
        0.25, "How far a sense coil and v_per_t may disagree before one counts as broken.", gt=0, le=0.5
    )


class CoilOptions(DriverSettings):
    """Base class of the settings of a driver that plays fields given in tesla."""

    drive_coils: tuple[DriveCoil, ...] = setting((), "The coils that play the trajectory's sines.")
    regulation: RegulationSettings = RegulationSettings()

    @model_validator(mode="after")
    def _drive_coils_differ(self) -> Self:
        refuse_repeats("drive_coils", "field", [coil.field for coil in self.drive_coils])
        refuse_repeats("drive_coils", "output", [coil.output for coil in self.drive_coils])
        refuse_repeats("sense coils", "input", [coil.sense.input for coil in self.drive_coils if coil.sense])
        return self


def refuse_repeats(table: str, key: str, values: Sequence[object]) -> None:
    """Raise `ValueError` if two entries of a table have the same value for a key."""
    for value in values:
        if values.count(value) > 1:
            raise ValueError(f"two {table} have {key} {value}; give each its own")
