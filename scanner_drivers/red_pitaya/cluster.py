"""One or more Red Pitayas that share a clock and a trigger. The first is the master."""

import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import TypeVar

from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.board import Address, Board, retry_if_dropped
from scanner_drivers.red_pitaya.drive import switch_off
from scanner_drivers.red_pitaya.interlocks import check_at_rest, check_stop_input
from scanner_drivers.red_pitaya.options import BoardOptions
from scanner_drivers.red_pitaya.sequence import clear_sequence
from scanner_drivers.red_pitaya.timing import Timing

_SKEW = 16
"""Samples by which the pointers of boards on one clock may differ."""
_Item = TypeVar("_Item")


def on_each(work: Callable[[_Item], object], items: Sequence[_Item]) -> list[Exception | None]:
    """Work on all boards at once, so that a silent one delays no other. Return what each call raised."""
    errors: list[Exception | None] = [None] * len(items)

    def attempt(index: int) -> None:
        try:
            work(items[index])
        except Exception as error:
            errors[index] = error

    threads = [threading.Thread(target=attempt, args=(n,), name="board") for n in range(1, len(items))]
    for thread in threads:
        thread.start()
    try:
        if items:
            attempt(0)
    finally:
        for thread in threads:
            thread.join()
    return errors


def rescue(host: str, ports: tuple[int, int], timeout_s: float) -> None:
    """Switch a board off over a new connection, which its server heeds in any state. There is no ramp."""

    def attempt() -> None:
        with closing(Board(host, ports, timeout_s)) as board:
            switch_off(board)

    retry_if_dropped(attempt)


def rescue_all(addresses: Sequence[Address], timeout_s: float) -> None:
    """Try to switch every board off, and then raise if any could not be."""
    for error in on_each(lambda address: rescue(*address, timeout_s), addresses):
        if error:
            raise error


class Cluster:
    """The open connections to all boards. `check` is called between waits, and may raise to end them."""

    def __init__(self, settings: BoardOptions, timing: Timing, check: Callable[[], None]) -> None:
        """Connect to every board and switch it off, since the last client's trigger and offsets stay."""
        self._settings, self._timing = settings, timing
        self.boards: list[Board] = []
        errors = []
        try:
            for address in settings.addresses:
                try:
                    self.boards.append(Board(*address, settings.timeout_s, check))
                    switch_off(self.boards[-1])
                except DigitizerError as error:
                    errors.append(error)
            if errors:
                raise errors[0]
        except BaseException:
            self.drop()
            raise

    def configure(self) -> None:
        """Check the versions, and set rate, trigger and stop input. It leaves the configuration mode on."""
        settings = self._settings
        for index, board in enumerate(self.boards):
            board.check_version()
            is_wired = settings.follower_trigger == "wire" and len(self.boards) > 1
            is_external = is_wired or (settings.trigger == "external" and index == 0)
            wanted = {
                "RP:ADC:DEC": str(self._timing.decimation),
                "RP:ADC:FIRENABLED": "ON",
                "RP:TRIG:MODE": "EXTERNAL" if is_external else "INTERNAL",
                "RP:INSTANTRESET:MODE": "ON" if settings.stop_input else "OFF",
            }
            if settings.followers:
                wanted["RP:TRIG:PROP"] = "OFF" if is_wired or board is self.boards[-1] else "ON"
            board.command("RP:TRIG:ALIVE OFF", "RP:MODE CONFIGURATION")
            board.command(*(f"{name} {value}" for name, value in wanted.items()))
            replies = board.ask(*(f"{name}?" for name in wanted))
            for (name, value), actual in zip(wanted.items(), replies, strict=True):
                if actual != value:
                    raise DigitizerError(
                        Fault.WRONG_SIZE if name.endswith("DEC") else Fault.REFUSED,
                        f"{board.address} was told {name} {value} and took {actual[:40]}. Make the "
                        "configuration agree with it.",
                    )
            clear_sequence(board)  # Another client's lead-out would still ramp the outputs down.

    def input_calibration(self, index: int) -> tuple[float, float]:
        """Return the volts per count and the offset in volts of an input, counted from 0."""
        board, name = self.boards[index // 2], f"RP:CAL:ADC:CH{index % 2}"
        scale, offset_v = board.numbers(f"{name}:SCA?", f"{name}:OFF?")
        if not scale:
            raise DigitizerError(
                Fault.REFUSED, f"An input of {board.address} has a scale of 0. Calibrate it."
            )
        return scale / self._timing.filter_gain, offset_v

    def command(self, *lines: str) -> None:
        """Give each board these commands."""
        for board in self.boards:
            board.command(*lines)

    def check_at_rest(self) -> None:
        """Raise `DigitizerError` unless every board's next run will begin with a ramp and with sample 0."""
        for board in self.boards:
            check_at_rest(board, self._settings)

    def write_pointer(self) -> int:
        """Return the master's count of samples, after checking that every board is well and in step."""
        master, *followers = self.boards
        before = self._checked_pointer(master)
        pointers = [self._checked_pointer(board) for board in followers]
        after = self._checked_pointer(master) if followers else before
        for board, pointer in zip(followers, pointers, strict=True):
            if after < before or before - _SKEW <= pointer <= after + _SKEW:
                continue
            if not pointer:
                raise DigitizerError(
                    Fault.NO_TRIGGER,
                    f"{board.address} gets no trigger from the master. Check the cable between them, and "
                    "digitizer.follower_trigger.",
                )
            raise DigitizerError(
                Fault.BAD_DATA,
                f"{board.address} is {max(before - pointer, pointer - after):,} samples out of step with the "
                "master. Check that it takes its clock from the SATA cable.",
            )
        return after

    def _checked_pointer(self, board: Board) -> int:
        written, decimation, tripped, held = board.numbers(
            "RP:ADC:WP?", "RP:ADC:DEC?", "RP:INSTANTRESET:TRIGGERED?", "RP:INSTANTRESET:STATUS?"
        )
        check_stop_input(self._settings, bool(held), bool(tripped))
        if decimation != self._timing.decimation:
            raise DigitizerError(
                Fault.WRONG_SIZE, f"{board.address} has changed its rate. Start again to set it back."
            )
        return int(written)

    def close(self) -> None:
        """Hang up in order."""
        on_each(Board.close, self.boards)

    def drop(self) -> None:
        """Hang up without waiting."""
        for board in self.boards:
            with suppress(OSError):
                board.drop()
