"""Tell the columns of times and of channels in a table of samples, as oscilloscopes write them."""

import logging
import re
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.files.headings import axis_of, words_of
from recon.files.text import printable
from recon.scanner import Scanner

_UNIT = r"(?:[ _]*(?:[(\[/].*|in .*|[munµ]?s|hz))?"
_TIME = rf"(?:t|time|zeit|seconds?){_UNIT}"
_COUNT = rf"|(?:index|sequence|samples?|frames?|f|freq\w*|bins?){_UNIT}"
_CHANNEL = r"(?:ch|chan|channel|kanal|c|rx|coil) ([a-d]|\d+)\b.*"
_VOLTS = {"mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6}
_log = logging.getLogger(__name__)


def signal_columns(
    path: Path, table: Array, headings: tuple[str, ...], scanner: Scanner
) -> tuple[Array, bool]:
    """Return a table without its times and row numbers, and whether its columns are headed as channels.

    Such columns are put in the receiver's order, and converted to volts if they are headed as mV or µV.
    """
    names = headings or (None,) * table.shape[1]
    kept = [
        place
        for place, name in enumerate(names)
        if not ((name or place == 0) and len(names) > 1 and _is_axis(path, table[:, place], name, scanner))
    ] or list(range(len(names)))
    ranks = [_channel_rank(names[place] or "", scanner) for place in kept]
    are_channels = None not in ranks and len(set(ranks)) == len(ranks)
    if are_channels:
        kept = [place for _, place in sorted(zip(ranks, kept, strict=True))]
    units = [next((_VOLTS[w] for w in _plain_words(names[place] or "") if w in _VOLTS), 1) for place in kept]
    # With a single unit, the scale is left to `volts_per_count`.
    return table[:, kept] * (np.array(units) if len(set(units)) > 1 else 1), are_channels


def _plain_words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", heading.lower())


def _is_axis(path: Path, column: Array, heading: str | None, scanner: Scanner) -> bool:
    steps = np.diff(column.real)
    if not (steps > 0).all():
        return False
    counts = np.allclose(steps, 1)
    is_time = any(np.allclose(steps * scanner.sample_rate_hz, unit, rtol=0.05) for unit in (1, 1e3, 1e6, 1e9))
    is_long = len(column) >= max(4, scanner.period_samples)
    if heading and re.fullmatch(_TIME, heading, re.I):
        rate = 1 / steps.mean() if is_long and not counts else scanner.sample_rate_hz
        if not np.isclose(rate * np.array([1, 1e3, 1e6, 1e9]), scanner.sample_rate_hz, rtol=1e-3).any():
            _log.warning(
                "%s has a time step of %.6g, which does not fit scanner.sample_rate_hz = %.7g. Check it.",
                printable(str(path)), steps.mean(), scanner.sample_rate_hz,
            )  # fmt: skip
        return True
    return bool(heading is not None and re.fullmatch(_COUNT, heading, re.I)) or (
        is_long and (counts or is_time)
    )


def _channel_rank(heading: str, scanner: Scanner) -> int | None:
    """Return a number that sorts a column among the channels, or None if its heading names no channel."""
    if match := re.fullmatch(_CHANNEL, " ".join(words_of(heading))):
        return int(match[1]) if match[1].isdecimal() else ord(match[1])
    axes = ["xyz"[axis] for axis in scanner.receiver.axis_numbers] + list("xyz")
    return axes.index(axis) if (axis := axis_of(heading)) else None
