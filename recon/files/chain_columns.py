"""Tell what each column of a receive chain's table holds, and pair the columns into channels."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.headings import axis_of, words_of
from recon.files.text import printable

COLUMNS_CURE = "Head the columns, as in: frequency (Hz), magnitude (dB), phase (deg); or real, imaginary."
# Words that tell a column's meaning. The first meaning that any word has counts.
_MEANINGS = {
    "other": r"err(?:or)?|std(?:ev)?|sigma|uncert\w*|noise|delay|temp\w*|°c",
    "radians": r"rad(?:ians?)?",
    "degrees": r"\w*deg(?:rees?|s)?|grad|°",
    "phase": r"\w*phase\w*|ang(?:le)?|winkel|arg(?:ument)?|ph[ia]?",
    "decibels": r"\w*db\w{0,2}|m?log\w*|de[cz]ibels?",
    "real": r"real\w*|re[xyz]?",
    "imaginary": r"imag\w*|im[xyz]?",
    "linear": r"m?lin(?:ear|mag)?|v/v|v|ratio",
    "amplitude": r"amp(?:l\w*|[xyz])?|abs(?:olute)?|modulus",
    "magnitude": r"mag\w*|gain[xyz]?|betrag|verstärkung",
}
_PHASES = ("radians", "degrees", "phase")
_UNITLESS_MAGNITUDES = ("amplitude", "magnitude")
_MAGNITUDES = ("decibels", "linear", *_UNITLESS_MAGNITUDES)
# A phase without a unit that stays below this may be unwrapped radians as well as degrees.
_CLEARLY_DEGREES = 45
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Column:
    """One trace of a sweep."""

    heading: str
    meaning: str
    """A key of `_MEANINGS`, or empty if the heading does not tell."""
    values: Array

    @property
    def label(self) -> str:
        """What tells this column's channel from the others: an axis, or the heading's remaining words."""
        words = words_of(self.heading)
        rest = [word for word in words if not meaning_of(word) and word not in ("in", "part")]
        ports = [word for word in words if re.fullmatch(r"s\d\d", word)]
        return " ".join([*ports, axis]) if (axis := axis_of(self.heading)) else " ".join(rest)


def meaning_of(heading: str) -> str:
    """Return the key of `_MEANINGS` that a heading stands for, or an empty string."""
    words = words_of(heading)
    found = (name for name, pattern in _MEANINGS.items() if any(re.fullmatch(pattern, w) for w in words))
    return next(found, "")


def channels_of(path: Path, columns: list[Column]) -> tuple[Array, tuple[str, ...]]:
    """Return the complex gains (channels, points), and the channels' axes if the headings name them all."""
    columns = _transmission([column for column in columns if column.meaning != "other"])
    if any(column.values.imag.any() for column in columns):
        pairs = [(column, column) for column in columns if column.values.imag.any() or not column.meaning]
    else:
        pairs = _paired(path, [replace(column, values=column.values.real) for column in columns])
    labels = [first.label for first, _ in pairs]
    if len({re.sub(r"\d+", "", label) for label in labels}) == 1:
        pairs.sort(key=lambda pair: [int(number) for number in re.findall(r"\d+", pair[0].label)])
    axes = tuple(axis_of(first.heading) for first, _ in pairs)
    with np.errstate(all="ignore"):
        values = np.array(
            [one.values if one is other else _complex(path, one, other) for one, other in pairs]
        )
    return values, axes if all(axes) else ()


def _transmission(columns: list[Column]) -> list[Column]:
    """Leave out the other scattering parameters where there is S21."""
    ports = [set(re.findall(r"\bs[12][12]\b", " ".join(words_of(column.heading)))) for column in columns]
    if not any("s21" in names for names in ports):
        return columns
    return [column for column, names in zip(columns, ports, strict=True) if names <= {"s21"}]


def _paired(path: Path, columns: list[Column]) -> list[tuple[Column, Column]]:
    known = [column for column in columns if column.meaning]
    labels = dict.fromkeys(column.label for column in known)
    groups = [_in_order([column for column in known if column.label == label]) for label in labels]
    # Labels such as "Trace 1" and "Trace 2" name no channel.
    pairs = [pair for group in groups for pair in group] if all(groups) else _in_order(known)
    if pairs and (unknown := [column.heading for column in columns if not column.meaning]):
        _log.warning(
            "%s: the headings %s name no part of a gain, so those columns are passed over.",
            printable(str(path)), printable(", ".join(map(repr, unknown))),
        )  # fmt: skip
    if not pairs:
        if not columns or len(columns) % 2:
            raise InputError(
                f"{path} has {len(columns)} columns beside the frequency, where pairs belong. {COLUMNS_CURE}"
            )
        neighbours = zip(columns[::2], columns[1::2], strict=True)
        pairs = [(b, a) if a.meaning in (*_PHASES, "imaginary") else (a, b) for a, b in neighbours]
    for one, other in pairs:
        if len({axis_of(one.heading), axis_of(other.heading)} - {""}) > 1:
            raise InputError(
                f"{path}: the columns {one.heading!r} and {other.heading!r} are of different channels. "
                "Give each channel a magnitude and a phase."
            )
    return pairs


def _in_order(columns: list[Column]) -> list[tuple[Column, Column]]:
    """Pair the n-th real with the n-th imaginary part, or else the n-th magnitude with the n-th phase.

    Analysers may export one trace in several forms. Then only one form is used.
    """
    for forms in ((("real",), ("imaginary",)), (_MAGNITUDES, _PHASES)):
        firsts, seconds = ([column for column in columns if column.meaning in form] for form in forms)
        others = [column for column in columns if column not in firsts + seconds]
        if len({column.label for column in columns}) == 1:
            firsts, seconds = (
                [c for c in side if c.meaning == side[0].meaning] for side in (firsts, seconds)
            )
        elif others:
            continue
        if firsts and len(firsts) == len(seconds):
            return list(zip(firsts, seconds, strict=True))
    return []


def _complex(path: Path, magnitude: Column, phase: Column) -> Array:
    kind, phase_kind, first, second = magnitude.meaning, phase.meaning, magnitude.values, phase.values
    if (kind, phase_kind) == ("real", "imaginary"):
        return np.asarray(first + 1j * second)
    # Without units, negative magnitudes mean decibels, and a range above 2 pi means degrees.
    largest = np.abs(second).max()
    if kind in ("", *_UNITLESS_MAGNITUDES) and (first < 0).any():
        kind = "decibels"
    if phase_kind in ("", "phase") and largest > 2 * np.pi:
        phase_kind = "degrees"
        if largest < _CLEARLY_DEGREES:
            _log.warning(
                "%s gives its phase no unit, and it is taken as degrees. Head it (deg) or (rad).",
                printable(str(path)),
            )
    # MPIMeasurements heads the modulus and the argument of the gain "amplitude,phase". Under another
    # name, only values that no one would give in decibels are taken so.
    is_modulus = kind == "amplitude" or (kind == "magnitude" and not 1 < first.max() < 200)
    if phase_kind == "phase" and is_modulus and not re.search(r"[(\[]", magnitude.heading + phase.heading):
        kind, phase_kind = "linear", "radians"
    if phase_kind == "phase" and largest == 0:
        phase_kind = "degrees"
    if kind not in ("decibels", "linear") or phase_kind not in ("degrees", "radians"):
        raise InputError(
            f"{path} does not tell the units of its traces. Head the columns: magnitude (dB) or "
            "magnitude (linear), and phase (deg) or phase (rad); or real and imaginary."
        )
    gain = 10 ** (first / 20) if kind == "decibels" else first
    return np.asarray(gain * np.exp(1j * (np.radians(second) if phase_kind == "degrees" else second)))
