"""A digital pin of a Red Pitaya as a switch, such as for an amplifier's enable input."""

import threading
from contextlib import closing
from typing import Literal, Protocol, runtime_checkable

from recon.core.model import setting
from scanner_drivers.addresses import Host, Port
from scanner_drivers.digitizer import Digitizer, DigitizerError, Fault
from scanner_drivers.interlock.devices import Role, Switch, SwitchSettings
from scanner_drivers.red_pitaya.board import Board, retry_if_dropped

FreePin = Literal["DIO6_P", "DIO7_P", "DIO2_N", "DIO3_N", "DIO4_N", "DIO5_N", "DIO6_N", "DIO7_N"]


@runtime_checkable
class SharesBoards(Protocol):
    """A digitizer that lends its connections, since a board's server drops one client for the next."""

    def connection_to(self, address: str) -> Board | None:
        """Return the open connection to "host:port", if there is one."""


class PinSettings(SwitchSettings):
    """A free pin of one of the digitizer's boards, or of a board of its own."""

    kind: Literal["redpitaya-pin"] = "redpitaya-pin"
    roles: tuple[Role, ...] = setting(("amplifier",), "What it switches: one.", min_length=1, max_length=1)
    host: Host = setting(..., "The board's name or address, written as in [digitizer] if it is there too.")
    port: Port = setting(5025, "Its port for commands.", le=65534)
    data_port: Port | None = setting(None, "Its port for samples. If left out, the next after port.")
    pin: FreePin = setting("DIO7_P", "The pin.")
    on_level: Literal["high", "low"] = setting("high", "The level that gives power.")
    timeout_s: float = setting(2.0, "How long a reply may take on a connection of its own.", gt=0)

    @property
    def label(self) -> str:
        return f"pin {self.pin} of {self.host}:{self.port}"

    def create(self, digitizer: Digitizer | None) -> Switch:
        return PinSwitch(self, digitizer if isinstance(digitizer, SharesBoards) else None)


class PinSwitch:
    """Sets a pin and reads its level back. The pin keeps that level when the connection ends."""

    def __init__(self, settings: PinSettings, lender: SharesBoards | None) -> None:
        self._settings, self._lender = settings, lender
        self._lenders_thread = threading.current_thread()

    def open(self) -> None:
        """Do nothing, as each `set` finds its own way to the board."""

    def set(self, role: Role, on: bool) -> None:
        settings, level = self._settings, "ON" if on == (self._settings.on_level == "high") else "OFF"
        # Another thread calls only in an emergency, in which the digitizer may as well lose its connection.
        lender = self._lender if threading.current_thread() is self._lenders_thread else None
        if lender and (board := lender.connection_to(f"{settings.host}:{settings.port}")):
            try:
                return self._write(board, level)
            except DigitizerError as error:
                if on or error.fault is Fault.REFUSED:
                    raise

        def over_a_new_connection() -> None:
            ports = settings.port, settings.data_port or settings.port + 1
            with closing(Board(settings.host, ports, settings.timeout_s)) as board:
                self._write(board, level)

        return retry_if_dropped(over_a_new_connection)

    def _write(self, board: Board, level: str) -> None:
        pin = self._settings.pin
        name = f"RP:DIO:PIN{pin[3]}:SIDE{pin[-1]}"
        # The level goes first, or the pin would show an old one as it becomes an output.
        replies = board.ask(f"{name} {level}", f"{name}:DIR OUT", f"{name}?")
        if replies != ["1", "1", level]:
            raise DigitizerError(
                Fault.REFUSED,
                f"It was set {level}, and the board answered {', '.join(replies)[:60]}. Look for a short "
                "circuit on the pin.",
            )

    def check(self) -> None:
        """Do nothing, as the board's connection is busy with samples during a run."""

    def close(self) -> None:
        """Do nothing, as no connection is kept."""
