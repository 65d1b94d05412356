"""Find the column headings of a table among the lines above it, and split a heading into words."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

_UNIT = (
    r"[kmg]?hz|db\w{0,2}|deg(?:rees?)?|grad|°c?|rad(?:ians?)?|rad/s|[munµμ]?[sv]|v/v|v/a|volts?|seconds?"
    r"|lin(?:ear)?|a\.?u\.?|counts?"
)
_UNIT_CELL = re.compile(rf"{_UNIT}|-|1|[(\[][^()\[\]]*[)\]]|", re.I)
# Blanks separate headings, except those before a unit, an axis or a channel's number.
_BETWEEN_HEADINGS = re.compile(rf"(?<![\s/])(?<!\bin)\s+(?![\s(\[/]|(?:in|{_UNIT}|[xyz]|\d)(?:\s|$))", re.I)
_COMMENT_MARK = re.compile(r'^([\s"]*?)\s*(?:[#!%]+|//+)\s*(?:(?:columns?|fields?)\s*:)?', re.I)


class Line(NamedTuple):
    """A line above a table."""

    text: str
    is_comment: bool


def find_headings(
    lines: Sequence[Line], columns: Sequence[int], width: int, split: Callable[[str], list[str]] | None
) -> tuple[tuple[str, ...], bool]:
    """Return the headings of the numeric `columns`, or none, and whether they come from a comment.

    `width` counts all cells of a row. `split` cuts a line into cells, and is None where blanks do. A row of
    units is joined to the row of names, as in "Frequency (kHz)".
    """
    names: list[str] = []
    units: list[str] = []
    is_commented = has_passed_title = False
    for line in reversed(lines):
        if not re.search(r"[^\W\d_]|°", line.text) or (has_passed_title and not line.is_comment):
            continue
        cells = _cells(line, columns, width, split)
        if cells and all(map(_UNIT_CELL.fullmatch, cells)):
            units = units or cells
        elif cells and all(cells[1:]) and not any(re.fullmatch(r"[\d.,+-]+", cell) for cell in cells):
            if not names or (is_commented and not line.is_comment):
                names, is_commented = cells, line.is_comment
        elif not line.is_comment:
            has_passed_title = True
    if not (names and units):
        return tuple(names or units), is_commented
    units = [unit.strip("()[]") for unit in units]
    joined = (
        f"{name} ({unit})" if unit.strip("-") else name for name, unit in zip(names, units, strict=True)
    )
    return tuple(joined), is_commented


def _cells(
    line: Line, columns: Sequence[int], width: int, split: Callable[[str], list[str]] | None
) -> list[str]:
    """Return a line's cells above the numeric columns, or none if it has another number of cells."""
    text = (_COMMENT_MARK.sub(r"\1", line.text) if line.is_comment else line.text).strip(" ")
    if split and not line.is_comment and len(cells := split(text)) > columns[-1]:
        return [cells[column] for column in columns]
    # Programs often write the heading with another separator than the rows.
    others = [re.split(mark, text.strip()) for mark in ("[,;]", r"\t|\s{2,}", _BETWEEN_HEADINGS, r"\s+")]
    quoted = re.findall(r'"([^"]*)"', text)
    for cells in [split(text) if split else quoted, *others]:
        if columns[-1] < len(cells) and not any(cells[width:]):
            return [cells[column].strip(' \t"') for column in columns]
    return []


def words_of(heading: str) -> list[str]:
    """Split a heading or a variable's name into lower-case words: "magX_dB" gives mag, x and db."""
    # Tools that rewrite names split "kHz" into "k_hz", and "dB" into "d_b".
    text = re.sub(r"(?i)\b([kmg]) (hz)\b|\b(d) (b)\b", r"\1\2\3\4", re.sub(r"[\s_.-]+", " ", heading))
    text = re.sub(r"(?i:([kmg]?hz)\b)|(dB)", r" \1\2 ", text)
    text = " ".join(
        word if re.fullmatch(r"(?i)[kmg]?hz|db", word) else re.sub(r"(?<=[a-z])(?=[A-Z])", " ", word)
        for word in text.split()
    )
    return re.findall(r"v/v|rad/s|°c?|\bs\d\d\b|[^\W\d]+|\d+", text.lower())


def axis_of(heading: str) -> str:
    """Return "x", "y" or "z" if a heading names that axis and no other, or else an empty string."""
    pattern = r"(?:ch|rx|[hu]|tf|re|im|real|imag|mag|amp|phase|gain)?([xyz])"
    found = {match[1] for word in words_of(heading) if (match := re.fullmatch(pattern, word))}
    return found.pop() if len(found) == 1 else ""
