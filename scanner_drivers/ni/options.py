"""The keys of an NI card's `[digitizer]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from recon.core.model import setting
from scanner_drivers.coils.settings import CoilOptions, DriveCoil, FocusCoil, refuse_repeats
from scanner_drivers.digitizer import Origin
from scanner_drivers.red_pitaya.options import Output, Sine

EMULATOR = "emulator"
"""The `device` that stands for an emulated card with the simulated scanner."""
Channel = Annotated[int, Field(ge=1, le=256)]


class CardOutput(Output):
    """What one analog output plays, in volts."""

    limit_v: float = setting(
        ..., "The most that the amplifier may be given: all amplitudes and the offset, summed.", gt=0, le=10
    )
    sines: tuple[Sine, ...] = setting((), "The sines, which are added.")


class CardOptions(CoilOptions):
    """The settings of an NI card."""

    kind: Literal["ni"] = "ni"
    device: str = setting(
        ...,
        'The card\'s name in NI MAX, such as Dev1. "emulator" is a card with the simulated scanner.',
        pattern=r"^[\w-]+$",
    )
    inputs: tuple[Channel, ...] = setting(
        (), "The input of each receive channel, from 1, which is ai0. Empty means 1, 2 and so on."
    )
    input_range_v: float = setting(10.0, "The greatest input voltage. The card takes its next range.", gt=0)
    terminals: Literal["default", "differential", "single-ended", "non-referenced", "pseudo-differential"] = (
        setting("default", "How the inputs are wired.")
    )
    trigger: str | None = setting(
        None,
        "A terminal, such as PFI0, whose rising edge starts drive and sampling. If left out, Start does.",
        pattern=r"^[\w/-]+$",
    )
    outputs: tuple[CardOutput, ...] = setting((), "What ao0, ao1 and so on play, in volts.")
    focus_coils: tuple[FocusCoil, ...] = setting((), "The coils that make the trajectory's offset_t.")
    ramp_s: float = setting(0.1, "How long the outputs take to rise and to fall.", ge=0.001, le=30)
    lead_s: float = setting(
        0.5, "How far ahead the outputs are written. Stop acts this much later.", ge=0.02, le=5
    )
    buffer_s: float = setting(4.0, "How long the inputs can go unread.", ge=0.1, le=600)
    external_fields: tuple[Literal["drive", "static-focus", "stepped-focus", "rotation", "waveform"], ...] = (
        setting((), "The scanner's fields that other equipment plays, in step with the card's trigger.")
    )

    @property
    def origin(self) -> Origin:
        return Origin.SIMULATION if self.device == EMULATOR else Origin.HARDWARE

    @property
    def may_drive(self) -> bool:
        return bool(self.numbered_outputs)

    @property
    def numbered_outputs(self) -> list[tuple[int, CardOutput | DriveCoil | FocusCoil]]:
        """All outputs in use, by their number from 1. Those in volts come first."""
        coils: list[DriveCoil | FocusCoil] = [*self.drive_coils, *self.focus_coils]
        return [*enumerate(self.outputs, 1), *((coil.output, coil) for coil in coils)]

    @model_validator(mode="after")
    def _can_be_wired(self) -> Self:
        refuse_repeats("receive channels", "input", self.inputs)
        refuse_repeats("coils or outputs", "output", [number for number, _ in self.numbered_outputs])
        refuse_repeats("focus_coils", "field", [coil.field for coil in self.focus_coils])
        if any(coil.slow for coil in self.focus_coils):
            raise ValueError("an NI card has no slow outputs; leave slow out of focus_coils")
        if self.trigger and self.regulation.mode != "off" and any(coil.sense for coil in self.drive_coils):
            raise ValueError(
                'regulation cannot wait for a trigger; leave it out, or set regulation.mode = "off"'
            )
        return self
