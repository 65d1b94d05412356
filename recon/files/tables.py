"""Read numeric tables from CSV and similar text files, as spreadsheets and instruments save them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.headings import Line, find_headings
from recon.files.text import read_text

_REAL = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"[+-]?{_REAL}|\(?(?:[+-]?{_REAL}(?=[+-]))?[+-]?{_REAL}[ij]\)?", re.I | re.ASCII)
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|(]*[+-]?[.,]?\d[\d.,]*(?:e[+-]?\d+)?(?:$|[\s"',;|+ij-])""", re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MOMENT = r"(?:\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d\d?:\d\d)(?:[T ]?\d\d?:\d\d|:\d\d(?:\.\d+)?|Z)*"
# Neither "3 Hz" nor "#N/A" is a word: their column was meant to hold numbers.
_WORDS = re.compile(rf"[^\W\d].*|[^#\d]+|{_MOMENT}.*")
_MOST_HEADING_LINES = 50
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
# A spreadsheet's failed cell, such as #N/A or #DIV/0!, is no comment.
_COMMENT = re.compile(r'[\s"]*(?:[!%]|//|#(?!N/A|NV\b|[A-Z/0]+[!?]))')


@dataclass(frozen=True, eq=False)
class Table:
    """A table of numbers with its column headings."""

    values: Array
    """(rows, columns), finite: float64, or complex128 if any cell is complex."""
    names: tuple[str, ...]
    """One heading for each column, or none at all."""
    preamble: str = ""
    """All lines above the numbers."""
    is_heading_commented: bool = False
    """Whether the headings come from a comment, which may also be a remark with as many words."""


def read_table(path: Path) -> Table:
    """Read a table of numbers, detecting its separator and decimal mark.

    Titles, comments, empty rows, and columns that are empty or hold only words or dates are skipped.
    Anything ambiguous raises `InputError`.
    """
    path = Path(path)
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).translate(_LOOKALIKES).split("\n"), start=1)
        if line.strip(' \t,;|"')
    ]
    last = [(number, line) for number, line in lines[-500:] if not _COMMENT.match(line)]
    numeric = [line for _, line in last if _STARTS_WITH_NUMBER.match(line)]
    separator = _separator(numeric or [line for _, line in last[1:][-20:]])
    usual = _usual_places([_split(path, number, line, separator) for number, line in last[-50:]])
    heading_line, heading, above, width = 0, list[str](), list[Line](), 0
    rows: dict[int, list[str]] = {}
    for number, line in lines:
        is_comment = bool(_COMMENT.match(line))
        cells = [] if is_comment else _split(path, number, line, separator)
        if cells and (numbers := _numbers_of(cells, usual)):
            rows[number], width = numbers, max(width, len(cells))
        elif not rows:
            above.append(Line(line, is_comment))
            if not is_comment:
                heading_line, heading = number, cells
        elif not (is_comment or (number == lines[-1][0] and "".join(cells).upper() == "END")):
            raise _not_a_number(path, number, cells, usual)
    columns = _filled_columns(path, rows) if rows else []
    if bool(rows) and len(heading) == width > len(columns) and all(heading[len(columns) :]):
        # Beside a column of words, a row with a gap is no heading either.
        is_damaged = len(columns) > 1 and any(_NUMBER.fullmatch(heading[column]) for column in columns)
    else:
        is_damaged = _is_damaged_row(heading, columns)
    if is_damaged:
        raise _not_a_number(path, heading_line, heading, usual)
    if not columns:
        raise InputError(f"{path} holds no table of numbers. Save it as CSV, with numbers in rows.")
    _check_decimal_marks(path, rows, separator)
    values = _convert(path, {number: [cells[column] for column in columns] for number, cells in rows.items()})
    split = None if separator == " " else partial(_split, path, heading_line, separator=separator)
    names, is_commented = find_headings(above[-_MOST_HEADING_LINES:], columns, width, split)
    return Table(values, names, "\n".join(line.text for line in above), is_commented)


def _number_places(cells: list[str]) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(cells) if _NUMBER.fullmatch(cell))


def _usual_places(rows: list[list[str]]) -> tuple[int, ...]:
    """Return the columns in which most rows have their numbers."""
    counts = Counter(filter(None, map(_number_places, rows)))
    places = max(counts, key=lambda places: (counts[places], len(places)), default=())
    # In a single row, a word may as well be a damaged number.
    return places if counts[places] > 1 else ()


def _numbers_of(cells: list[str], usual: tuple[int, ...]) -> list[str]:
    """Return a row of data with its words blanked, or nothing if the cells are no such row."""
    if all(_NUMBER.fullmatch(cell) for cell in cells if cell):
        return cells
    others = (cell for place, cell in enumerate(cells) if cell and place not in usual)
    if usual and _number_places(cells) == usual and all(map(_WORDS.fullmatch, others)):
        return [cell if place in usual else "" for place, cell in enumerate(cells)]
    return []


def _not_a_number(path: Path, line: int, cells: list[str], usual: tuple[int, ...]) -> InputError:
    texts = [(place, cell) for place, cell in enumerate(cells) if cell and not _NUMBER.fullmatch(cell)]
    wrong = next((cell for place, cell in texts if place in usual), texts[0][1])
    return InputError(
        f"{path}, line {line}: {wrong[:40]!r} is not a number. "
        "Keep one table of plain numbers, without units or thousands separators."
    )


def _is_damaged_row(cells: list[str], columns: list[int]) -> bool:
    """Return whether the line above the first clean row is malformed data rather than a heading."""
    filled = [cell for cell in cells if cell]
    has_numbers = any(map(_NUMBER.fullmatch, filled)) or all(map(_STARTS_WITH_NUMBER.match, filled))
    return len(filled) > 1 and len(columns) in (0, len(filled)) and has_numbers


def _separator(lines: list[str]) -> str:
    # Dates and quoted words have blanks and marks of their own.
    text = re.sub(rf'"[^\W\d][^"\n]*"|{_MOMENT}', "0", "\n".join(line.strip() for line in lines))
    for separator in ";\t|":
        if separator in text and not (separator == "\t" and re.search(r",\t|\t,\s", text)):
            return separator
    # Values such as 1,05 or -0,5 cannot be pairs of numbers, so they mean one column with decimal commas.
    is_one_column = re.fullmatch(r"(?:[+-]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?(?:\n|$))+", text)
    if is_one_column and re.search(r",0\d|-0,|,\d{12}", text):
        return ";"
    # Blanks between two digits set cells apart; any commas are then decimal commas.
    return " " if re.search(r'[\d"ij)] +["(+-]?[\d.]', text) or "," not in text else ","


def _split(path: Path, number: int, line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number} is not CSV ({error}). Save it again.") from error
    return [cell.strip() for cell in cells]


def _filled_columns(path: Path, rows: dict[int, list[str]]) -> list[int]:
    patterns = {number: tuple(n for n, cell in enumerate(cells) if cell) for number, cells in rows.items()}
    usual = Counter(patterns.values()).most_common(1)[0][0]
    for number, pattern in patterns.items():
        if pattern != usual:
            raise InputError(
                f"{path}, line {number} has {len(pattern)} numbers where other lines have {len(usual)}, "
                "or has them in other columns. Fill every cell; with decimal commas, separate by semicolons."
            )
    return list(usual)


def _check_decimal_marks(path: Path, rows: dict[int, list[str]], separator: str) -> None:
    marked = {
        mark: [(number, cell) for number, cells in rows.items() for cell in cells if mark in cell]
        for mark in ".,"
    }
    if marked[","] and marked["."]:
        (line, comma), (other_line, point) = marked[","][0], marked["."][0]
        raise InputError(
            f"{path} has {comma!r} in line {line} and {point!r} in line {other_line}. "
            "Use one decimal mark and no thousands separators."
        )
    # Beside semicolons a comma is a decimal mark and a point may group thousands; elsewhere the reverse.
    doubtful = marked["." if separator == ";" else ","]
    if doubtful and all(_THOUSANDS.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise InputError(
            f"{path}, line {line}: {cell!r} may have a decimal mark or a thousands separator. "
            "Save the table with commas between cells, decimal points, and no thousands separators."
        )


def _convert(path: Path, rows: dict[int, list[str]]) -> Array:
    cells = [[cell.replace(",", ".") for cell in row] for row in rows.values()]
    try:
        values = np.array([[float(cell) for cell in row] for row in cells])
    except ValueError:
        values = np.array([[complex(re.sub(r"(?i)i$", "j", c.strip("()"))) for c in row] for row in cells])
    finite = np.isfinite(values).all(axis=1)
    if not finite.all():
        line = list(rows)[int(finite.argmin())]
        raise InputError(f"{path}, line {line} has a NaN or infinite value. Replace or remove it.")
    return values
