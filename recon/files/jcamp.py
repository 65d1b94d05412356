"""ParaVision's parameter files, a dialect of JCAMP-DX."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.text import read_text

_MAXIMUM_VALUES = 2**24


def parse(text: str) -> dict[str, str]:
    """Parse `##$KEY=` entries into one-line values, without the size that precedes arrays and strings."""
    entries = {}
    for entry in re.split(r"^##", re.sub(r"^\$\$.*\n?", "", text, flags=re.M), flags=re.M)[1:]:
        key, _, value = entry.partition("=")
        # A size has blanks inside its parentheses; a record has none.
        value = re.sub(r"\A\( [\d, ]+ \)[ \t]*\n", "", value).strip()
        # Long strings are wrapped anywhere; all else is wrapped between two values.
        entries[key.removeprefix("$")] = value.replace("\n", "" if value.startswith("<") else " ")
    return entries


class Parameters:
    """The merged entries of a folder's parameter files. Missing files are skipped."""

    def __init__(self, folder: Path, names: Iterable[str]) -> None:
        self.folder = folder
        self.sources = {name: read_text(folder / name) for name in names if (folder / name).exists()}
        self._entries: dict[str, str] = {}
        for text in reversed(self.sources.values()):
            self._entries |= parse(text)

    def __contains__(self, key: str) -> bool:
        return bool(self._entries.get(key))

    def wrong(self, key: str, problem: str) -> InputError:
        """Build the error for an invalid parameter."""
        return InputError(
            f"{self.folder}: the parameter {key} {problem}. "
            "Check that this is a complete MPI experiment, with 'acqp' and 'method'."
        )

    def text(self, key: str) -> str:
        """Return a string parameter without its angle brackets. A missing one is empty."""
        return self._entries.get(key, "").removeprefix("<").removesuffix(">")

    def words(self, key: str) -> list[str]:
        """Split a parameter into its values, expanding run-length notation."""
        if key not in self:
            raise self.wrong(key, "is missing")
        words: list[str] = []
        for word in self._entries[key].split():
            # "@3*(0)" stands for three zeros.
            run = re.fullmatch(r"@(\d{1,18})\*\((.*)\)", word)
            if run and not 0 < int(run[1]) <= _MAXIMUM_VALUES - len(words):
                raise self.wrong(key, "has an impossible number of values")
            words += [run[2]] * int(run[1]) if run else [word]
        return words

    def numbers(self, key: str) -> Array:
        """Return a parameter's values as finite floats."""
        words = self.words(key)
        try:
            values = np.array(words, dtype=float)
        except ValueError as error:
            raise self.wrong(key, "does not hold numbers") from error
        if not np.isfinite(values).all():
            raise self.wrong(key, "is not finite")
        return values

    def count(self, key: str, default: int | None = None, least: int = 1) -> int:
        """Return a parameter's first value as an integer of at least `least`."""
        if default is not None and key not in self:
            return default
        value = self.numbers(key)[0]
        if value < least or value % 1:
            raise self.wrong(key, f"is {value:g}, not a count")
        return int(value)
