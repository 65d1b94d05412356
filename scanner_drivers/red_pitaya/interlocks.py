"""Checks of the stop input and the trigger input, either of which can start the outputs unasked."""

from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.board import Board
from scanner_drivers.red_pitaya.options import BoardOptions


def check_stop_input(settings: BoardOptions, is_high: bool, has_tripped: bool = False) -> None:
    """Raise `DigitizerError` if the stop input forbids a run.

    While the trigger is off, a high stop input releases the oscillators and does not count as tripped.
    """
    if has_tripped or (is_high and settings.stop_input):
        raise DigitizerError(
            Fault.REFUSED,
            f"The stop input (DIO3_P) {'is high' if is_high else 'has tripped'}. Clear its cause, then start "
            "again.",
        )


def check_at_rest(board: Board, settings: BoardOptions) -> None:
    """Raise `DigitizerError` unless the next run will begin with a ramp, and with sample 0."""
    stop_level, trigger = board.ask("RP:INSTANTRESET:STATUS?", "RP:TRIG?")
    check_stop_input(settings, bool(board.as_number(stop_level)))
    if trigger != "OFF":
        raise DigitizerError(
            Fault.REFUSED,
            f"The trigger of {board.address} is already on, so the drive would start without a ramp and old "
            'samples would pass as new. With digitizer.trigger = "external", keep DIO0_P low until after '
            "Start.",
        )
    # A run that ended with the trigger input high has left this on, and it keeps the write pointer.
    board.command("RP:TRIG:ALIVE OFF")
    if board.numbers("RP:ADC:WP?") != [0]:
        raise DigitizerError(
            Fault.REFUSED,
            f"{board.address} has not reset its sample count, so old samples would pass as new. Keep DIO0_P "
            "low until after Start, or restart the board.",
        )
