"""Setting the oscilloscope up for a scanner. It clamps what it cannot do in silence, so all is read back."""

import logging
import math

from recon.scanner import Scanner
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.lecroy.conversation import Conversation
from scanner_drivers.lecroy.options import LeCroyOptions

DIVISIONS = 10
_HORIZONTAL = "app.Acquisition.Horizontal"
# Time bases go in steps of 1, 2 and 5, so four of them span a decade and reach every rate that any would.
_TIME_BASES_TRIED = 4
_log = logging.getLogger(__name__)


def next_step(value: float, steps: tuple[float, ...]) -> float:
    """The least of the steps, times a power of ten, that reaches the value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (*steps, 10) if step * decade >= value * (1 - 1e-9))


def seconds_per_division(scanner: Scanner) -> float:
    return next_step(scanner.duration_s / DIVISIONS, (1, 2, 5))


def screen_points(scanner: Scanner, division_s: float) -> int:
    return round(DIVISIONS * division_s * scanner.sample_rate_hz)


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


def set_up(scope: Conversation, settings: LeCroyOptions, scanner: Scanner) -> float:
    """Set the inputs, the time base and the trigger. Returns the seconds per division."""
    width = "WORD" if settings.bits == 16 else "BYTE"
    scope.command(f"STOP;*CLS;CHDR OFF;CFMT DEF9,{width},BIN;CORD LO;WFSU SP,0,NP,0,FP,0,SN,0;SEQ OFF")
    if settings.external_clock:
        scope.command("RCLK EXTERNAL")
    for index, channel in enumerate(settings.inputs(scanner)):
        _set_up_input(scope, settings, index, f"C{channel}")

    division_s = _set_up_time_base(scope, scanner)
    scope.command(f"TRDL {-division_s * DIVISIONS / 2:.6E}")  # The trigger at the screen's left edge.

    source = settings.trigger_source
    scope.command(f"TRSE EDGE,SR,{source},HT,OFF")
    scope.command(f"{source}:TRSL {'POS' if settings.trigger_slope == 'rising' else 'NEG'}")
    keys = "digitizer.trigger_level_v"
    if source == "EX":
        keys = f'digitizer.trigger_source to "EX10", the same socket with ten times the range, or {keys}'
    _set(scope, f"{source}:TRLV", settings.trigger_level_v, keys, slack=0.01)
    return division_s


def _set_up_time_base(scope: Conversation, scanner: Scanner) -> float:
    """Reach the scanner's sample rate on the shortest screen that holds a frame.

    Most models can be told a rate. On others, such as the WaveSurfer 3000, it follows from the time base
    and the memory size, and only a longer screen may give the right one.
    """
    division_s, wanted_hz = seconds_per_division(scanner), scanner.sample_rate_hz
    taken_hz: list[float] = []
    for _ in range(_TIME_BASES_TRIED):
        scope.command(f"MSIZ {next_step(max(screen_points(scanner, division_s), 500), (1, 2.5, 5)):.6E}")
        _set(scope, "TDIV", division_s, "scanner.samples")
        # A model without these properties may flag an error. The rate that it reports decides.
        scope.link.write(f"VBS '{_HORIZONTAL}.Maximize = \"FixedSampleRate\"'")
        scope.link.write(f"VBS '{_HORIZONTAL}.SampleRate = {wanted_hz:.9E}'")
        scope.link.write("*CLS")
        rate_hz = scope.automation_number(f"{_HORIZONTAL}.SamplingRate")
        # Where no rate is reported, the first record shows it.
        if rate_hz is None or math.isclose(rate_hz, wanted_hz, rel_tol=1e-6):
            if taken_hz:
                _log.warning(
                    "%s reaches %g Hz only with records of %g s, where a frame takes %g s. "
                    "It will miss more triggers.",
                    *(scope.address, wanted_hz, DIVISIONS * division_s, scanner.duration_s),
                )
            return division_s
        taken_hz.append(rate_hz)
        division_s = next_step(1.5 * division_s, (1, 2, 5))
    rates = ", ".join(f"{rate_hz:g}" for rate_hz in sorted(set(taken_hz)))
    raise DigitizerError(
        Fault.WRONG_SIZE,
        f"{scope.address} was told to sample at {wanted_hz:g} Hz and took {rates} Hz. Set "
        "scanner.sample_rate_hz to a rate that it has.",
    )


def _set_up_input(scope: Conversation, settings: LeCroyOptions, index: int, name: str) -> None:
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
