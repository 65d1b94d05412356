"""`fieldfree info`: say what a file holds."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from app.terminal import say
from recon.files.description import describe
from recon.files.text import printable

# By the ending of a key: the units to show it in, from the smallest.
_UNITS = {
    "_t_per_m": {"T/m": 1.0},
    "_hz": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9},
    "_s": {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0},
    "_m": {"mm": 1e-3},
    "_t": {"mT": 1e-3},
    "_db": {"dB": 1.0},
    "_v": {"V": 1.0},
}


def command(
    file: Annotated[
        Path, typer.Argument(help="A scan, system matrix, image, array, receive chain or field map.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, in SI units.")] = False,
) -> None:
    """Say what a file holds."""
    facts = _plain(describe(file))
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    if facts.get("settings"):
        facts["settings"] = "stored; --json shows them"
    rows = [(printable(label), printable(text)) for label, text in _rows(facts)]
    width = min(40, max(len(label) for label, _ in rows)) + 2
    text = "\n".join(
        f"{label + '  ':{width}}" + text.replace("\n", "\n" + " " * width) for label, text in rows
    )
    say(text)


def _plain(value: Any) -> Any:
    """Convert a value to types that strict JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _rows(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in facts.items():
        if value == "" or (value is None and key == "settings"):
            continue
        ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
        label = key.removesuffix(ending).replace("_", " ").replace("/", " ")
        if isinstance(value, dict):
            yield label, "\n".join(f"{name}: {_shown(item, ' x ')}" for name, item in value.items())
            continue
        separator = (
            " to " if "range" in key else " x " if key in ("grid_size", "field_of_view_m", "pixels") else ", "
        )
        yield label, _with_unit(value, _UNITS[ending], separator) if ending else _shown(value, separator)


def _with_unit(value: Any, units: dict[str, float], separator: str) -> str:
    numbers = np.array(
        [math.nan if item is None else item for item in value] if isinstance(value, list) else value
    )
    if numbers.dtype.kind not in "if" or not numbers.size:
        return _shown(value, separator)
    fitting = [unit for unit, size in units.items() if (size <= np.abs(numbers)).any()]
    unit = fitting[-1] if fitting else next(iter(units))
    return f"{_shown(_plain(numbers / units[unit]), separator)} {unit}"


def _shown(value: Any, separator: str) -> str:
    if isinstance(value, list):
        return separator.join(f"({_shown(v, ', ')})" if isinstance(v, list) else _shown(v, "") for v in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value + 0.0:.7g}"
    return "unknown" if value is None else str(value)
