"""Stepped sequences: the table of focus and turning voltages, its timing, and its upload."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.scanner import Scanner
from scanner_drivers.coils.targets import focus_fields, focus_volts, turning_volts
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.framing import LONGEST_STRIDE
from scanner_drivers.red_pitaya.board import Board
from scanner_drivers.red_pitaya.options import BoardOptions
from scanner_drivers.red_pitaya.timing import Timing

CHANNELS = 6
"""Sequence channels of a board: the two fast outputs, then the four slow ones."""
_SHORTEST_STEP_S = 1e-4
_FILTER_SAMPLES = 50
"""The length of the input filter, over which a step is smeared."""
_SLOW_TOP_V = 1.8
_RUNNING = 16
_INT32 = 2**31 - 1


def stepped_volts(settings: BoardOptions, scanner: Scanner, offsets_t: Array | None = None) -> Array:
    """Return the volts (rows, boards, 6) of the focus and turning coils. One row means constant."""
    fields_t = focus_fields(scanner)
    if not settings.focus_coils or {"static-focus", "stepped-focus"} & set(settings.external_fields):
        fields_t = np.zeros((1, 3))  # The repertoire checks that something else plays them.
    turning_v = turning_volts(settings.turning_coils, scanner)
    if offsets_t is not None:
        if max(len(fields_t), len(turning_v), scanner.trajectory.steps) > 1:
            raise InputError("Offset fields cannot be swept while patches or angles step. Choose one patch.")
        fields_t = fields_t + offsets_t
    columns = [*focus_volts(settings.focus_coils, fields_t).T, *turning_v.T]
    table = np.zeros((max(len(fields_t), len(turning_v)), len(settings.addresses), CHANNELS))
    for coil, column in zip(settings.stepped_coils, columns, strict=True):
        board, channel = divmod(coil.output - 1, 4 if coil.slow else 2)
        if coil.slow and not -1e-9 <= column.min() <= column.max() <= _SLOW_TOP_V:
            raise InputError(
                f"Coil {coil.field} would run from {column.min():.4g} to {column.max():.4g} V, but a slow "
                f"output gives 0 to {_SLOW_TOP_V} V. Use a fast output."
            )
        table[:, board, channel + 2 * coil.slow] = column
    return table


@dataclass(frozen=True, eq=False)
class Steps:
    """A table that the boards play round and round, and where the frames lie within its steps.

    Each step begins with the samples in which the field settles, which are dropped. The drive is periodic,
    so the rest need not begin with a cycle: it is turned round until it does.
    """

    volts: Array
    """(rows, boards, 6)."""
    samples: int
    """The length of a step."""
    cycle: int
    """The samples after which the drive repeats."""
    parts: int
    """Steps in a frame."""
    repeats: int
    """Frames in a step. This or `parts` is 1."""

    @property
    def block(self) -> int:
        """The samples of the fewest steps that hold whole frames."""
        return self.samples * self.parts

    def cut(self, rows: Array, start: int, timing: Timing, length: int) -> Iterator[Array]:
        """Yield the frames (inputs, `length`) of a block (inputs, samples) that begins at pointer `start`."""
        piece = length // self.parts
        for repeat in range(self.repeats):
            pieces = []
            for part in range(self.parts):
                first = (part + 1) * self.samples - (self.repeats - repeat) * self.cycle
                shift = (start + first - timing.first_sample) % self.cycle
                pieces.append(np.roll(rows[:, first : first + self.cycle], shift, axis=1)[:, :piece])
            yield np.hstack(pieces)

    def upload(self, boards: list[Board], number: int, lead_steps: int) -> None:
        """Arm the boards, in configuration mode, so that frame `number` follows a lead-in of that length."""
        table = np.roll(self.volts, -(number // self.repeats * self.parts), axis=0)
        for index, board in enumerate(boards):
            # Setting the step's length disarms the sequence. Clearing an armed one may crash the server.
            board.command(f"RP:DAC:SEQ:SAMP {self.samples}", "RP:DAC:SEQ:CLEAR")
            if not (used := np.flatnonzero(table[:, index].any(axis=0))).size:
                continue
            rows = table[:, index, : max(2, used[-1] + 1)].astype("<f4")
            board.command(f"RP:DAC:SEQ:CH {rows.shape[1]}")
            # There is no endless mode. When the steps run out at last, the lead-out ramps the drive down.
            passes = (_INT32 - 2 * lead_steps) // len(rows)
            board.upload(f"RP:DAC:SEQ:LUT {len(rows)},{passes}", rows.tobytes())
            board.upload(f"RP:DAC:SEQ:LUT:UP 1,{lead_steps}", rows[0].tobytes())
            board.upload(f"RP:DAC:SEQ:LUT:DOWN 1,{lead_steps}", rows[-1].tobytes())
            board.command("RP:DAC:SEQ:SET")

    def playing(self, boards: list[Board]) -> list[Board]:
        """Return the boards that have a table."""
        return [board for index, board in enumerate(boards) if self.volts[:, index].any()]

    def check_running(self, boards: list[Board]) -> None:
        """Raise `DigitizerError` if a board that has a table does not play it."""
        for board in self.playing(boards):
            if not int(board.numbers("RP:STAT?")[0]) & _RUNNING:
                raise DigitizerError(
                    Fault.BAD_DATA, f"{board.address} does not play its sequence any more. Start again."
                )


def plan_steps(
    settings: BoardOptions, scanner: Scanner, timing: Timing, volts: Array, repeats: int | None = None
) -> Steps | None:
    """Lay out the steps of a table; None if constant offsets serve. `repeats` is given for a sweep."""
    if repeats is None and len(volts) == 1 and not volts[:, :, 2:].any():
        return None
    rate_hz, trajectory = timing.rate_hz, scanner.trajectory
    parts = scanner.periods if trajectory.encoding in ("patches", "line") and len(volts) > 1 else 1
    cycle = scanner.samples // parts
    if not trajectory.repeats_after(cycle / rate_hz):
        if parts > 1:
            raise InputError(
                "Stepped fields need whole drive cycles in each period. Change scanner.samples or periods."
            )
        cycle = timing.stride
    settle = math.ceil(max(coil.settle_s for coil in settings.stepped_coils) * rate_hz) + _FILTER_SAMPLES
    samples = max(settle + (repeats or 1) * cycle, math.ceil(_SHORTEST_STEP_S * rate_hz))
    if repeats is None and scanner.frame_interval_s:
        if samples * parts > timing.stride:
            logging.getLogger(__name__).warning(
                "Stepped fields have to settle, so frames are %.4g s apart, not scanner.frame_interval_s.",
                samples * parts / rate_hz,
            )
        samples = max(samples, timing.stride // parts)
    if samples * parts > LONGEST_STRIDE or samples * timing.decimation > _INT32:
        raise InputError(
            f"A step of {samples / rate_hz:.4g} s is too long for a Red Pitaya. Shorten settle_s or the "
            "frames, or average fewer."
        )
    return Steps(volts, samples, cycle, parts, repeats or 1)


def clear_sequence(board: Board) -> None:
    """Forget any sequence and the marks that it left. In configuration mode."""
    board.tell("RP:DAC:SEQ:SAMP 1000", "RP:DAC:SEQ:CLEAR")
