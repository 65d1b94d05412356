"""The outputs: what they play, and every way of bringing them to zero."""

import math
import time
from collections.abc import Callable
from contextlib import closing

from recon.core.errors import InputError
from recon.scanner import Scanner
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.board import Board, retry_if_dropped
from scanner_drivers.red_pitaya.options import BoardOptions, Sine
from scanner_drivers.red_pitaya.timing import Timing
from scanner_drivers.repertoire import FieldKind, Repertoire
from scanner_drivers.waiting import Deadline

_OUTPUTS = range(2)
_COMPONENTS = range(3)
_FINISHED = 1
_LEVEL_STEP_V = 1e-4


def _component(output: int, component: int) -> str:
    return f"RP:DAC:CH{output}:COMP{component}"


def zero_levels(board: Board) -> None:
    """The server forgets the offsets when a client goes, so they are zeroed here as well."""
    board.command(
        *(f"{_component(output, component)}:AMP 0" for output in _OUTPUTS for component in _COMPONENTS),
        *(f"RP:DAC:CH{output}:OFF 0" for output in _OUTPUTS),
    )


def switch_off(board: Board) -> None:
    zero_levels(board)
    board.command("RP:MODE ACQUISITION")  # The trigger can be switched in this mode alone.
    board.command("RP:TRIG OFF")


def rescue(host: str, ports: tuple[int, int], timeout_s: float) -> None:
    """Switch off over a new connection, which the server heeds in any state. It cuts without a ramp."""

    def attempt() -> None:
        with closing(Board(host, ports, timeout_s)) as board:
            switch_off(board)

    retry_if_dropped(attempt)


def repertoire(settings: BoardOptions, scanner: Scanner) -> Repertoire:
    """State what the board plays with these settings."""
    fields = {FieldKind(name) for name in settings.external_fields}
    if not settings.outputs:
        # It only listens, so other equipment plays. Patches would also have to start with its frames.
        fields |= set(FieldKind) - ({FieldKind.STEPPED_FOCUS} if settings.trigger == "internal" else set())
    if any(output.offset_v for output in settings.outputs):
        fields.add(FieldKind.STATIC_FOCUS)
    sines = [sine for output in settings.outputs for sine in output.sines if sine.amplitude_v]
    return Repertoire(
        "The Red Pitaya",
        sines_hz=[_frequency(sine, scanner) for sine in sines],
        fields=fields,
        spare_outputs=len(_OUTPUTS) - sum(output.swing_v > 0 for output in settings.outputs),
        cure="Its two outputs play only the sines and offsets in digitizer.outputs. If other equipment plays "
        "the rest, in step with the board's trigger, add {fields} to digitizer.external_fields.",
    )


class Drive:
    def __init__(self, settings: BoardOptions, scanner: Scanner, timing: Timing) -> None:
        self._outputs, self._ramp_s = settings.outputs, settings.ramp_s
        self._shapes: dict[str, float] = {}
        self._levels: dict[str, float] = {}
        for index, output in enumerate(settings.outputs):
            self._levels[f"RP:DAC:CH{index}:OFF"] = output.offset_v
            for number, sine in enumerate(output.sines):
                name = _component(index, number)
                self._shapes[f"{name}:FREQ"] = timing.in_phase(_frequency(sine, scanner))
                self._shapes[f"{name}:PHA"] = sine.phase_rad % math.tau
                self._levels[f"{name}:AMP"] = sine.amplitude_v

    @property
    def plays(self) -> bool:
        return any(self._levels.values())

    def configure(self, board: Board) -> None:
        """In configuration mode. The levels stay at zero."""
        for index, output in enumerate(self._outputs):
            calibration = f"RP:CAL:DAC:CH{index}"
            scale, zero_v, lower_v, upper_v = board.numbers(
                *(f"{calibration}:{entry}?" for entry in ("SCA", "OFF", "LIM:LOW", "LIM:UP"))
            )
            low_v, high_v = output.offset_v - output.swing_v, output.offset_v + output.swing_v
            beyond_range = max(-low_v, high_v) * scale + abs(zero_v) > 1 + 1e-9
            if low_v < lower_v - 1e-9 or high_v > upper_v + 1e-9 or beyond_range:
                raise DigitizerError(
                    Fault.REFUSED,
                    f"OUT{index + 1} would run from {low_v:g} to {high_v:g} V, which the board would clip: "
                    f"its calibration has limits of {lower_v:g} and {upper_v:g} V, and a scale of "
                    f"{scale:g}. Lower the amplitudes in digitizer.outputs.",
                )
        for index in _OUTPUTS:
            board.command(
                f"RP:DAC:CH{index}:RAMP {self._ramp_s!r}",
                f"RP:DAC:CH{index}:RAMP:ENABLE {'ON' if self.plays else 'OFF'}",
                *(f"{_component(index, component)}:SIG SINE" for component in _COMPONENTS),
            )
        _set_and_confirm(board, self._shapes, tolerance=1e-3)

    def set_levels(self, board: Board) -> None:
        """With the trigger off, so that they come up with the ramp."""
        _set_and_confirm(board, self._levels, tolerance=_LEVEL_STEP_V)

    def ramp_down(self, board: Board, pulse: Callable[[], None]) -> None:
        """Ramp to zero, and wait for that. `pulse` is called whenever the board has answered."""
        if not self.plays:
            return
        board.command(*(f"RP:DAC:CH{index}:RAMP:DOWN ON" for index in _OUTPUTS))
        deadline = Deadline(2 * self._ramp_s + board.commands.timeout_s)  # A rise is finished first.
        while True:
            trigger, reply = board.ask("RP:TRIG?", "RP:DAC:RAMP:STATUS?")
            pulse()
            status = int(board.as_number(reply))
            if trigger == "OFF" or all(status >> (4 * index + 1) & 3 == _FINISHED for index in _OUTPUTS):
                return
            if deadline.passed:
                raise DigitizerError(Fault.SILENT, f"{board.address} does not finish its ramp. Restart it.")
            time.sleep(0.005)


def _frequency(sine: Sine, scanner: Scanner) -> float:
    frequencies = scanner.trajectory.drive_frequencies_hz
    if sine.drive is None:
        assert sine.frequency_hz is not None
        return sine.frequency_hz
    if sine.drive > len(frequencies):
        raise InputError(
            f"digitizer.outputs asks for drive {sine.drive}, but the scanner has {len(frequencies)} drive "
            "frequencies. Choose one of them, or give frequency_hz."
        )
    return frequencies[sine.drive - 1]


def _set_and_confirm(board: Board, values: dict[str, float], tolerance: float) -> None:
    if not values:
        return
    board.command(*(f"{name} {value!r}" for name, value in values.items()))
    for (name, value), actual in zip(
        values.items(), board.numbers(*(f"{name}?" for name in values)), strict=True
    ):
        error = math.remainder(actual - value, math.tau) if name.endswith("PHA") else actual - value
        if abs(error) > tolerance:
            raise DigitizerError(
                Fault.REFUSED,
                f"{board.address} was told {name} {value:g} and took {actual:g}. Check its calibration.",
            )
