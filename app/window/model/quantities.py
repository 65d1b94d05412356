"""Formats and parses numbers with SI prefixes and units."""

import math
import re
from decimal import Decimal

from recon.core.errors import InputError

_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
_EXPONENTS = {prefix: power for power, prefix in _PREFIXES.items()} | {"u": -6, "\u03bc": -6, "K": 3, "c": -2}
# Longer endings come first.
_UNITS = {
    "_t_per_m": "T/m", "_m_per_s": "m/s", "_t_per_s": "T/s", "_rad_per_s": "rad/s", "_v_s": "V s",
    "_j_per_m3": "J/m³",
    "_hz": "Hz", "_s": "s", "_m": "m", "_t": "T", "_v": "V", "_k": "K", "_rad": "rad", "_deg": "°",
    "_bytes": "B", "_ohm": "Ω",
}  # fmt: skip
# Some keyboards have the ordinal sign where the degree sign is looked for.
DEGREES = r"(?:°|º|(?i:deg(?:rees?)?))"
"""A regular expression for the ways to write the unit."""
_ACRONYMS = re.compile(r"\b(adc|dac|fft|psf|snr|svd|tcp|usb)\b", re.IGNORECASE)
_ANGLE_EXAMPLES = {"rad": "1.57 rad or 90 deg", "°": "90 deg or 1.57 rad", "rad/s": "0.01 rad/s or 0.5 deg/s"}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")


def in_words(name: str) -> str:
    return _ACRONYMS.sub(lambda match: match[0].upper(), name.replace("_", " ").capitalize())


def split_unit(key: str) -> tuple[str, str]:
    """A setting's name in words, and the unit that it ends in."""
    name = key.rpartition(".")[2]
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    return in_words(name.removesuffix(ending)), _UNITS.get(ending, "")


def format_quantity(value: float, unit: str = "", digits: int = 9) -> str:
    """Format a number with an SI prefix, such as "25 kHz". Numbers without a unit get no prefix."""
    if not unit:
        return str(value) if isinstance(value, int) else f"{value:.{digits}g}"
    value = float(f"{value:.{digits}g}")
    power = 3 * math.floor(math.log10(abs(value)) / 3) if value and math.isfinite(value) else 0
    if unit == "°":
        return f"{value:.{max(digits, 3)}g}°"
    if power not in _PREFIXES or unit in ("rad", "rad/s"):
        power = 0
    return f"{value / 10**power:.{max(digits, 3)}g} {_PREFIXES[power]}{unit}"


def parse_quantity(text: str, unit: str = "", whole: bool = False) -> float:
    """Parse text such as "2.5 MHz", "2.5M" or "2.5e6". In a field of metres, "5 m" is five metres.

    An angle may be in degrees ("90°", "90 deg") or radians. It is returned in `unit`, as a bare number is.
    """
    match = _QUANTITY.fullmatch(text.strip().replace("\u2212", "-").replace("_", ""))
    prefix = match[2] if match else "?"
    factor = 1.0
    if unit in ("rad", "rad/s", "°") and re.fullmatch(DEGREES + "/s" * (unit == "rad/s"), prefix):
        prefix, factor = "", 1.0 if unit == "°" else math.pi / 180
    elif unit == "°" and prefix.endswith("rad"):
        prefix, factor = prefix.removesuffix("rad"), 180 / math.pi
    elif unit and prefix.endswith(unit):
        prefix = prefix.removesuffix(unit)
    elif unit == "Hz" and prefix.lower().endswith("hz"):
        prefix = prefix[:-2]
    if not match or prefix.strip() not in _EXPONENTS:
        examples = _ANGLE_EXAMPLES.get(unit, f"2.5 k{unit} or 2.5e3")
        raise InputError(
            f"'{text}' is not a number{f' in {unit}' if unit else ''}. "
            f"Write it with a decimal point, like {examples}."
        )
    value = Decimal(match[1]).scaleb(_EXPONENTS[prefix.strip()])
    if not math.isfinite(float(value) * factor):
        raise InputError(f"'{text}' is too large. Write a smaller number.")
    if whole and value != value.to_integral_value():
        raise InputError(f"'{text}' is not a whole number. Leave out the fraction.")
    return int(value) if whole else float(value) * factor
