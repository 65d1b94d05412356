"""The keys of a Red Pitaya's `[digitizer]` table, and the limits of its outputs."""

from typing import Literal, Self

from pydantic import model_validator

from recon.core.model import Model, setting
from scanner_drivers.addresses import Host, Port
from scanner_drivers.settings import DriverSettings

ROUNDING_V = 1e-12
"""0.1 + 0.2 is not over a limit of 0.3."""


class Sine(Model):
    amplitude_v: float = setting(..., "Peak voltage at the board's output.", ge=0)
    drive: int | None = setting(
        None, "Which of the scanner's drive frequencies it has, from 1 (x, y, z; or wave, sweep).", ge=1
    )
    frequency_hz: float | None = setting(None, "Its frequency, in place of drive.", ge=0.03, lt=62.5e6)
    phase_rad: float = setting(0.0, "Its phase at the sequence's time 0.")

    @model_validator(mode="after")
    def _one_frequency(self) -> Self:
        if (self.drive is None) == (self.frequency_hz is None):
            raise ValueError("give either drive or frequency_hz")
        return self


class Output(Model):
    limit_v: float = setting(
        ..., "The most that the amplifier may be given: all amplitudes and the offset, summed.", gt=0, le=1
    )
    sine_limit_v: float | None = setting(None, "The most for any one sine, if that is less.", gt=0)
    offset_v: float = setting(0.0, "A constant voltage, ramped like the sines.")
    sines: tuple[Sine, ...] = setting((), "Up to three sines, which are added.", max_length=3)

    @property
    def swing_v(self) -> float:
        return sum(sine.amplitude_v for sine in self.sines)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        for sine in self.sines:
            if self.sine_limit_v is not None and sine.amplitude_v > self.sine_limit_v:
                raise ValueError(
                    f"amplitude_v {sine.amplitude_v:g} is over sine_limit_v {self.sine_limit_v:g}; lower it"
                )
        peak_v = self.swing_v + abs(self.offset_v)
        if peak_v > self.limit_v + ROUNDING_V:
            raise ValueError(
                f"the amplitudes and the offset add up to {peak_v:g} V, over limit_v {self.limit_v:g}; "
                "lower amplitude_v or offset_v"
            )
        return self


class BoardOptions(DriverSettings):
    kind: Literal["redpitaya"] = "redpitaya"
    host: Host = setting(..., "The board's name or address.")
    port: Port = setting(5025, "Its port for commands.", le=65534)
    data_port: Port | None = setting(None, "Its port for samples. If left out, the next after port.")
    inputs: tuple[Literal[1, 2], ...] = setting(
        (), "The input of each receive channel. Empty means 1 and 2 in turn."
    )
    trigger: Literal["internal", "external"] = setting(
        "internal", "What starts drive and sampling: Start alone, or then a high level on DIO0_P."
    )
    outputs: tuple[Output, ...] = setting(
        (), "What OUT1 and OUT2 play. Empty leaves both at zero.", max_length=2
    )
    ramp_s: float = setting(0.1, "How long the outputs take to rise and to fall.", ge=0.001, le=33)
    stop_input: bool = setting(False, "Let a high level on DIO3_P ramp the outputs down, in hardware.")
    external_fields: tuple[Literal["drive", "static-focus", "stepped-focus", "rotation", "waveform"], ...] = (
        setting((), "The scanner's fields that other equipment plays, in step with the board's trigger.")
    )

    @property
    def may_drive(self) -> bool:
        return bool(self.outputs)

    @property
    def ports(self) -> tuple[int, int]:
        return self.port, self.data_port or self.port + 1
