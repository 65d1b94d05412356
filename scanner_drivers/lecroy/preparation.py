"""Setting the oscilloscope up for a scanner. It clamps what it cannot do in silence, so all is read back."""

import math

from recon.scanner import Scanner
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.lecroy.conversation import Conversation
from scanner_drivers.lecroy.settings import LeCroySettings

DIVISIONS = 10
_HORIZONTAL = "app.Acquisition.Horizontal"


def next_step(value: float, steps: tuple[float, ...]) -> float:
    """The least of the steps, times a power of ten, that reaches the value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (*steps, 10) if step * decade >= value * (1 - 1e-9))


def seconds_per_division(scanner: Scanner) -> float:
    return next_step(scanner.duration_s / DIVISIONS, (1, 2, 5))


def screen_points(scanner: Scanner) -> int:
    return round(DIVISIONS * seconds_per_division(scanner) * scanner.sample_rate_hz)


def identify(scope: Conversation) -> str:
    reply = scope.ask("*IDN?")
    parts = [part.strip() for part in reply.removeprefix("*IDN ").split(",")]
    if len(parts) < 3 or "LECROY" not in parts[0].upper():
        raise DigitizerError(
            Fault.REFUSED,
            f"{scope.address} calls itself {reply[:80]!r}, which is no LeCroy oscilloscope. Correct the "
            "address or digitizer.kind.",
        )
    return f"LeCroy {parts[1]} {parts[2]}"


def set_up(scope: Conversation, settings: LeCroySettings, scanner: Scanner) -> None:
    width = "WORD" if settings.bits == 16 else "BYTE"
    scope.command(f"STOP;*CLS;CHDR OFF;CFMT DEF9,{width},BIN;CORD LO;WFSU SP,0,NP,0,FP,0,SN,0;SEQ OFF")
    if settings.external_clock:
        scope.command("RCLK EXTERNAL")
    for index, channel in enumerate(settings.inputs(scanner)):
        _set_up_input(scope, settings, index, f"C{channel}")

    division_s = seconds_per_division(scanner)
    scope.command(f"MSIZ {next_step(max(screen_points(scanner), 500), (1, 2.5, 5)):.6E}")
    _set(scope, "TDIV", division_s, "scanner.samples")
    scope.command(f"VBS '{_HORIZONTAL}.Maximize = \"FixedSampleRate\"'")
    scope.command(f"VBS '{_HORIZONTAL}.SampleRate = {scanner.sample_rate_hz:.9E}'")
    scope.command(f"TRDL {-division_s * DIVISIONS / 2:.6E}")  # The trigger at the screen's left edge.

    source = settings.trigger_source
    scope.command(f"TRSE EDGE,SR,{source},HT,OFF")
    scope.command(f"{source}:TRSL {'POS' if settings.trigger_slope == 'rising' else 'NEG'}")
    _set(scope, f"{source}:TRLV", settings.trigger_level_v, "digitizer.trigger_level_v", slack=0.01)


def _set_up_input(scope: Conversation, settings: LeCroySettings, index: int, name: str) -> None:
    scope.command(f"{name}:TRA ON")
    if settings.coupling:
        scope.command(f"{name}:CPL {settings.coupling}")
    coupling = scope.ask(f"{name}:CPL?").rpartition(" ")[2]
    if coupling in ("OVL", "GND") or settings.coupling not in (None, coupling):
        raise DigitizerError(
            Fault.REFUSED,
            f"The coupling of {name} is {coupling} (OVL is a 50 Ohm input cut off by overload, GND is "
            "grounded). Check the signal, and set digitizer.coupling.",
        )
    if scales := settings.volts_per_division:
        _set(scope, f"{name}:VDIV", scales[index % len(scales)], "digitizer.volts_per_division")
    if offsets := settings.offset_v:
        _set(scope, f"{name}:OFST", offsets[index % len(offsets)], "digitizer.offset_v", slack=0.001)


def _set(scope: Conversation, command: str, value: float, key: str, slack: float = 0.0) -> None:
    scope.command(f"{command} {value:.6E}")  # Exponents, because the suffix M means milli.
    actual = scope.number(f"{command}?")
    if not math.isclose(actual, value, rel_tol=0.02, abs_tol=slack):
        raise DigitizerError(
            Fault.REFUSED,
            f"{scope.address} was told {command} {value:g} and took {actual:g}. Change {key} to suit it.",
        )
