"""The keys of the `[digitizer]` table of kind "lecroy"."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from recon.core.model import setting
from recon.scanner import Scanner
from scanner_drivers.addresses import Host, Port
from scanner_drivers.settings import DriverSettings

# Whole names only: a wildcard would let the library pick among the devices that it finds.
_USB_RESOURCE = re.compile(r"USB\d*(::(0x[0-9a-f]{1,4}|[1-9]\d{0,4})){2}::[\w.-]+(::\d+)?::INSTR", re.I)

TriggerSource = Literal["EX", "EX10", "C1", "C2", "C3", "C4", "C5", "C6", "C7", "C8"]


class LeCroyOptions(DriverSettings):
    kind: Literal["lecroy"] = "lecroy"
    timeout_s: float = setting(
        10.0, "How long a trigger or a reply may be overdue. A self-calibration takes seconds.", gt=0
    )
    host: Host | None = setting(None, "For TCP: the oscilloscope's name or address.")
    port: Port = setting(1861, "For TCP: its VICP port.")
    resource: str | None = setting(None, 'For USB: its VISA name, "USB0::0x05FF::0x1023::SERIAL::INSTR".')
    channels: tuple[Annotated[int, Field(ge=1, le=8)], ...] = setting(
        (), "The input of each receive channel. Empty means C1, C2... in turn."
    )
    volts_per_division: tuple[PositiveFloat, ...] = setting(
        (), "One value, or one for each channel. Empty leaves it as set on the oscilloscope."
    )
    offset_v: tuple[float, ...] = setting((), "Vertical offset, given like volts_per_division.")
    coupling: Literal["A1M", "D1M", "D50"] | None = setting(
        None, "AC or DC, into 1 MOhm or 50 Ohm. If left out, it stays as set on the oscilloscope."
    )
    bits: Literal[8, 16] = setting(16, "Bits a sample on the wire. 8 halves the transfer and adds noise.")
    segments: int = setting(1, "Frames captured in a row before a transfer (sequence mode).", ge=1, le=32767)
    trigger_source: TriggerSource = setting(
        "EX10",
        "The input that has an edge at each frame's first sample. EX10 is EX with ten times the range.",
    )
    trigger_level_v: float = setting(0.5, "The level of that edge.")
    trigger_slope: Literal["rising", "falling"] = setting("rising", "Its direction.")
    external_clock: bool = setting(False, "Lock the time base to the reference clock input.")

    @field_validator("host", "resource", mode="before")
    @classmethod
    def _blank_is_absent(cls, value: object) -> object:
        return None if isinstance(value, str) and not value.strip() else value

    @field_validator("resource")
    @classmethod
    def _names_one_usb_device(cls, resource: str | None) -> str | None:
        if resource is not None and not _USB_RESOURCE.fullmatch(resource := resource.strip()):
            raise ValueError(
                f"{resource!r} does not name one USB device; write USB0::0x05FF::0x1023::SERIAL::INSTR with "
                "the serial number, or give host for TCP"
            )
        return resource

    @model_validator(mode="after")
    def _one_way_in(self) -> Self:
        if (self.host is None) == (self.resource is None):
            raise ValueError("give either host (for TCP) or resource (for USB)")
        if len(set(self.channels)) != len(self.channels):
            raise ValueError("channels names an input twice; give each once")
        return self

    @property
    def may_drive(self) -> bool:
        return False

    def inputs(self, scanner: Scanner) -> tuple[int, ...]:
        return self.channels or tuple(range(1, scanner.receiver.channels + 1))
