"""The keys of a Red Pitaya's `[digitizer]` table, and the limits of its outputs."""

from typing import Literal, Self

from pydantic import PositiveInt, model_validator

from recon.core.errors import InputError
from recon.core.model import Model, setting
from recon.scanner import Scanner
from scanner_drivers.addresses import Host, Port
from scanner_drivers.coils.settings import CoilOptions, FocusCoil, TurningCoil, refuse_repeats
from scanner_drivers.red_pitaya.board import Address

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

    def frequency_on(self, scanner: Scanner) -> float:
        """Return its frequency in Hz: its own, or that of the scanner's drive."""
        frequencies = scanner.trajectory.drive_frequencies_hz
        if self.drive is None:
            assert self.frequency_hz is not None
            return self.frequency_hz
        if self.drive > len(frequencies):
            raise InputError(
                f"digitizer.outputs asks for drive {self.drive}, but the scanner has {len(frequencies)} "
                f"drive "
                "frequencies. Choose one of them, or give frequency_hz."
            )
        return frequencies[self.drive - 1]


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


class Follower(Model):
    """A further board of a cluster, which takes its clock and trigger from the one before it."""

    host: Host = setting(..., "The board's name or address.")
    port: Port = setting(5025, "Its port for commands.", le=65534)
    data_port: Port | None = setting(None, "Its port for samples. If left out, the next after port.")


class BoardOptions(CoilOptions):
    """One Red Pitaya, or the master of a cluster. Inputs and outputs count on from board to board."""

    kind: Literal["redpitaya"] = "redpitaya"
    host: Host = setting(..., "The board's name or address.")
    port: Port = setting(5025, "Its port for commands.", le=65534)
    data_port: Port | None = setting(None, "Its port for samples. If left out, the next after port.")
    followers: tuple[Follower, ...] = setting((), "The other boards, in the order of the SATA chain.")
    follower_trigger: Literal["sata", "wire"] = setting(
        "sata", "How the trigger reaches them: along that chain, or by a wire to DIO0_P of every board."
    )
    inputs: tuple[PositiveInt, ...] = setting(
        (), "The input of each receive channel; the second board has 3 and 4. Empty means 1, 2 and so on."
    )
    trigger: Literal["internal", "external"] = setting(
        "internal", "What starts drive and sampling: Start alone, or then a high level on DIO0_P."
    )
    outputs: tuple[Output, ...] = setting((), "What OUT1, OUT2 and so on play, in volts.")
    focus_coils: tuple[FocusCoil, ...] = setting((), "The coils of focus and offset fields.")
    turning_coils: tuple[TurningCoil, ...] = setting((), "The signals that turn a line or a slice.")
    ramp_s: float = setting(0.1, "How long the outputs take to rise and to fall.", ge=0.001, le=33)
    stop_input: bool = setting(False, "Let a high level on DIO3_P ramp the outputs down, in hardware.")
    external_fields: tuple[Literal["drive", "static-focus", "stepped-focus", "rotation", "waveform"], ...] = (
        setting((), "The scanner's fields that other equipment plays, in step with the board's trigger.")
    )

    @model_validator(mode="after")
    def _wiring_is_possible(self) -> Self:
        refuse_repeats("boards", "the address", [f"{host}:{ports[0]}" for host, ports in self.addresses])
        refuse_repeats("focus_coils or turning_coils", "field", [coil.field for coil in self.stepped_coils])
        slow = [coil.output for coil in self.stepped_coils if coil.slow]
        fast = [coil.output for coil in self.stepped_coils if not coil.slow]
        refuse_repeats("focus_coils or turning_coils", "output", fast)
        refuse_repeats("focus_coils or turning_coils", "slow output", slow)
        fast += [coil.output for coil in self.drive_coils]
        inputs = [*self.inputs, *(coil.sense.input for coil in self.drive_coils if coil.sense)]
        boards = len(self.addresses)
        for name, numbers, most in (
            ("input", inputs, 2 * boards),
            ("output", [*fast, len(self.outputs)], 2 * boards),
            ("slow output", slow, 4 * boards),
        ):
            if max(numbers, default=0) > most:
                raise ValueError(
                    f"there is no {name} {max(numbers)}, only {most}; lower it, or add followers"
                )
        if any(number % 4 == 0 for number in slow):
            raise ValueError("a board's fourth slow output is not zeroed when a run ends; use another")
        for number, output in enumerate(self.outputs, start=1):
            if number in fast and (output.sines or output.offset_v):
                raise ValueError(f"output {number} has both a coil and an entry in outputs; remove one")
        has_sense = any(coil.sense for coil in self.drive_coils)
        if self.trigger == "external" and has_sense and self.regulation.mode != "off":
            raise ValueError(
                'regulation plays bursts before the trigger; set trigger = "internal", or '
                'regulation.mode = "off"'
            )
        return self

    @property
    def may_drive(self) -> bool:
        return bool(self.outputs or self.drive_coils or self.stepped_coils)

    @property
    def stepped_coils(self) -> tuple[FocusCoil | TurningCoil, ...]:
        return *self.focus_coils, *self.turning_coils

    @property
    def addresses(self) -> list[Address]:
        """The address of every board, the master's first."""
        boards: list[BoardOptions | Follower] = [self, *self.followers]
        return [(board.host, (board.port, board.data_port or board.port + 1)) for board in boards]

    @property
    def ports(self) -> tuple[int, int]:
        return self.port, self.data_port or self.port + 1
