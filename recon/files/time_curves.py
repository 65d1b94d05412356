"""Time curves as CSV that is safe to open in a spreadsheet."""

import csv
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from recon.files.outputs import atomic_output
from recon.files.text import printable

# Characters that start a formula, with the full-width forms that some spreadsheets also accept.
_FORMULA_STARTS = "=+\\-@\uff1d\uff0b\uff0d\uff20"


def _as_text(label: str) -> str:
    """Put an apostrophe wherever a cell could start with a formula. A spreadsheet that expects
    semicolons starts one after each, whatever the quotes say."""
    one_line = printable(" ".join(label.split()))
    return re.sub(rf"(^|[;,])(?=[\s\"]*[{_FORMULA_STARTS}])", r"\1'", one_line)


def write_time_curves(
    path: Path, times_s: ArrayLike, curves: Mapping[str, ArrayLike], inputs: Iterable[Path] = ()
) -> None:
    """Write time curves as a CSV file with one row for each time.

    Parameters
    ----------
    path : Path
        The output file.
    times_s : array_like
        (times,) in seconds.
    curves : mapping of str to array_like
        (times,) values by column heading. NaN and infinity become empty cells. Headings are escaped so that a
        spreadsheet does not take them for formulas.
    inputs : iterable of Path, optional
        Files that the output must not replace.
    """
    columns = [np.asarray(values, float).tolist() for values in (times_s, *curves.values())]
    # The byte-order mark makes Excel read the labels as UTF-8.
    with (
        atomic_output(path, inputs) as unfinished,
        unfinished.open("w", encoding="utf-8-sig", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(["time_s", *map(_as_text, curves)])
        for row in zip(*columns, strict=True):
            writer.writerow(value if math.isfinite(value) else "" for value in row)
