"""The fast outputs: what they play, and how they are brought to zero."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from recon.core.arrays import Array
from recon.scanner import Scanner
from scanner_drivers.coils.regulator import Regulator
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.board import Board
from scanner_drivers.red_pitaya.options import ROUNDING_V, BoardOptions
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
    """Zero the amplitudes, and the offsets, which the server keeps when a client goes."""
    board.command(
        *(f"{_component(output, component)}:AMP 0" for output in _OUTPUTS for component in _COMPONENTS),
        *(f"RP:DAC:CH{output}:OFF 0" for output in _OUTPUTS),
    )


def switch_off(board: Board) -> None:
    """Zero the outputs without a ramp, and switch the board's own trigger off."""
    zero_levels(board)
    board.command("RP:MODE ACQUISITION")  # The trigger can be switched in this mode alone.
    board.command("RP:TRIG OFF")


def repertoire(settings: BoardOptions, scanner: Scanner) -> Repertoire:
    """State what the boards play with these settings."""
    fields = {FieldKind(name) for name in settings.external_fields}
    if not settings.may_drive:
        # It only listens, so other equipment plays. Patches would also have to start with its frames.
        fields |= set(FieldKind) - ({FieldKind.STEPPED_FOCUS} if settings.trigger == "internal" else set())
    if any(output.offset_v for output in settings.outputs):
        fields.add(FieldKind.STATIC_FOCUS)
    if settings.drive_coils:  # The regulator names a drive that has no coil.
        fields.add(FieldKind.DRIVE)
    if settings.focus_coils:
        fields |= {FieldKind.STATIC_FOCUS, FieldKind.STEPPED_FOCUS}
    if settings.turning_coils:
        fields.add(FieldKind.ROTATION)
    sines = [sine for output in settings.outputs for sine in output.sines if sine.amplitude_v]
    return Repertoire(
        "The Red Pitaya",
        sines_hz=[sine.frequency_on(scanner) for sine in sines],
        fields=fields,
        spare_outputs=len(_OUTPUTS) - sum(output.swing_v > 0 for output in settings.outputs),
        cure="It plays only what digitizer.outputs, drive_coils, focus_coils and turning_coils describe. If "
        "other equipment plays the rest, in step with the board's trigger, add {fields} to "
        "digitizer.external_fields.",
    )


class Drive:
    """The sines and offsets of all fast outputs, which count from 0 across the boards."""

    def __init__(
        self, settings: BoardOptions, scanner: Scanner, timing: Timing, regulator: Regulator | None
    ) -> None:
        self._ramp_s, count = settings.ramp_s, 2 * len(settings.addresses)
        self._frequencies_hz = np.zeros((count, len(_COMPONENTS)))
        self._fixed_v = np.zeros((count, len(_COMPONENTS)), complex)
        self._offsets_v = np.zeros(count)
        for index, output in enumerate(settings.outputs):
            self._offsets_v[index] = output.offset_v
            for number, sine in enumerate(output.sines):
                self._frequencies_hz[index, number] = timing.in_phase(sine.frequency_on(scanner))
                self._fixed_v[index, number] = sine.amplitude_v * np.exp(1j * sine.phase_rad)
        self._coil_outputs = [coil.output - 1 for coil in regulator.coils] if regulator else []
        for number, frequency_hz in enumerate(regulator.frequencies_hz if regulator else ()):
            self._frequencies_hz[self._coil_outputs, number] = timing.in_phase(float(frequency_hz))
        self._limits_v = np.ones(count)
        """For the sum of all that an output plays. A drive coil and a focus coil may share one."""
        for coil in (*settings.drive_coils, *(coil for coil in settings.stepped_coils if not coil.slow)):
            self._limits_v[coil.output - 1] = min(self._limits_v[coil.output - 1], coil.limit_v)
        self._calibrations = [(1.0, 0.0, -1.0, 1.0)] * count
        self.plays = bool(self._fixed_v.any() or self._offsets_v.any() or regulator or settings.stepped_coils)

    def _sines_v(self, coils_v: Array | None) -> Array:
        sines_v = self._fixed_v.copy()
        if coils_v is not None:
            sines_v[self._coil_outputs, : len(coils_v)] = coils_v.T
        return sines_v

    def excess(self, coils_v: Array | None, stepped_v: Array) -> str | None:
        """Describe the first output that would pass a limit, which the board would clip without a word."""
        swings_v = np.abs(self._sines_v(coils_v)).sum(axis=1)
        levels_v = self._offsets_v + stepped_v[:, :, :2].reshape(len(stepped_v), -1)
        for index, (scale, zero_v, lower_v, upper_v) in enumerate(self._calibrations):
            low_v = levels_v[:, index].min() - swings_v[index]
            high_v = levels_v[:, index].max() + swings_v[index]
            peak_v, span = max(-low_v, high_v), f"OUT{index + 1} would run from {low_v:g} to {high_v:g} V"
            if low_v < lower_v - 1e-9 or high_v > upper_v + 1e-9 or peak_v * scale + abs(zero_v) > 1 + 1e-9:
                return (
                    f"{span}, which the board would clip: its calibration has limits of {lower_v:g} and "
                    f"{upper_v:g} V, and a scale of {scale:g}. Lower the amplitudes or the fields."
                )
            if peak_v > self._limits_v[index] + ROUNDING_V:
                return f"{span}, over its coils' limit_v of {self._limits_v[index]:g} V. Lower the fields."
        return None

    def check(self, coils_v: Array | None, stepped_v: Array) -> None:
        """Raise `DigitizerError` if an output would pass a limit."""
        if excess := self.excess(coils_v, stepped_v):
            raise DigitizerError(Fault.REFUSED, excess)

    def configure(self, boards: Sequence[Board]) -> None:
        """Read the limits, and set ramps and frequencies, in configuration mode. The levels stay at zero."""
        for index, frequencies_hz in enumerate(self._frequencies_hz.tolist()):
            board, output = boards[index // 2], index % 2
            if self.plays:
                scale, zero_v, lower_v, upper_v = board.numbers(
                    *(f"RP:CAL:DAC:CH{output}:{entry}?" for entry in ("SCA", "OFF", "LIM:LOW", "LIM:UP"))
                )
                self._calibrations[index] = scale, zero_v, lower_v, upper_v
            board.command(
                f"RP:DAC:CH{output}:RAMP {self._ramp_s!r}",
                f"RP:DAC:CH{output}:RAMP:ENABLE {'ON' if self.plays else 'OFF'}",
                *(f"{_component(output, component)}:SIG SINE" for component in _COMPONENTS),
            )
            names = (f"{_component(output, component)}:FREQ" for component in _COMPONENTS)
            _set(board, {name: hz for name, hz in zip(names, frequencies_hz, strict=True) if hz}, 1e-3)

    def set_levels(self, boards: Sequence[Board], coils_v: Array | None, constant_v: Array | None) -> None:
        """Set amplitudes, phases and offsets. With the trigger off, they come up with the ramp.

        `coils_v` are the regulator's volts, and `constant_v` (boards, 6) those of coils that do not step.
        """
        offsets_v = self._offsets_v + (0 if constant_v is None else constant_v[:, :2].ravel())
        levels: list[dict[str, float]] = [{} for _ in boards]
        for index, sines_v in enumerate(self._sines_v(coils_v)):
            if offsets_v[index]:
                levels[index // 2][f"RP:DAC:CH{index % 2}:OFF"] = float(offsets_v[index])
            for number in np.flatnonzero(self._frequencies_hz[index]).tolist():
                name = _component(index % 2, number)
                levels[index // 2][f"{name}:PHA"] = float(np.angle(sines_v[number])) % math.tau
                levels[index // 2][f"{name}:AMP"] = round(float(abs(sines_v[number])), 12)
        for board, values in zip(boards, levels, strict=True):
            _set(board, values, _LEVEL_STEP_V)

    def ramp_down(self, boards: Sequence[Board], pulse: Callable[[], None]) -> None:
        """Ramp to zero, and wait for that. `pulse` is called whenever a board has answered."""
        if not self.plays:
            return
        for board in boards:
            board.command(*(f"RP:DAC:CH{index}:RAMP:DOWN ON" for index in _OUTPUTS))
        for board in boards:
            deadline = Deadline(2 * self._ramp_s + board.commands.timeout_s)  # A rise is finished first.
            while not _has_fallen(board):
                pulse()
                if deadline.passed:
                    raise DigitizerError(
                        Fault.SILENT, f"{board.address} does not finish its ramp. Restart it."
                    )
                time.sleep(0.005)
            pulse()


def _has_fallen(board: Board) -> bool:
    trigger, reply = board.ask("RP:TRIG?", "RP:DAC:RAMP:STATUS?")
    status = int(board.as_number(reply))
    return trigger == "OFF" or all(status >> (4 * index + 1) & 3 == _FINISHED for index in _OUTPUTS)


def _set(board: Board, values: dict[str, float], tolerance: float) -> None:
    """Set values, and read them back."""
    if not values:
        return
    board.command(*(f"{name} {value!r}" for name, value in values.items()))
    for (name, value), actual in zip(
        values.items(), board.numbers(*(f"{name}?" for name in values)), strict=True
    ):
        is_phase = name.endswith("PHA")
        error = math.remainder(actual - value, math.tau) if is_phase else actual - value
        if abs(error) > (1e-3 if is_phase else tolerance):
            raise DigitizerError(
                Fault.REFUSED,
                f"{board.address} was told {name} {value:g} and took {actual:g}. Check its calibration.",
            )
