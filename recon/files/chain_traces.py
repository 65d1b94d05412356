"""Read a receive chain from the columns of a text table or the variables of a MATLAB file."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.chain_columns import COLUMNS_CURE, Column, channels_of, meaning_of
from recon.files.headings import axis_of, words_of
from recon.files.inputs import check_finite
from recon.files.named_arrays import load_array, open_candidates
from recon.files.tables import Table, read_table
from recon.scanner.transfer_function import TransferFunction

_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "rad/s": 1 / math.tau}
_HZ |= {"hertz": 1.0, "kilohertz": 1e3, "megahertz": 1e6}
# No receive chain is measured only below this, so a sweep without a unit that ends there is not in Hz.
_LOWEST_END_HZ = 1e4
# A first gain of exactly 1 that is this many times all the others is a placeholder.
_PLACEHOLDER_RATIO = 100


@dataclass(frozen=True, eq=False)
class Traces:
    """The columns of one file, over frequencies in Hz."""

    path: Path
    frequencies_hz: Array
    columns: list[Column]

    @property
    def is_half(self) -> bool:
        """Whether the file holds only a magnitude or only a phase."""
        return len(self.columns) == 1 and not np.iscomplexobj(self.columns[0].values)


def names_frequency(heading: str) -> bool:
    """Return whether a heading or a variable's name stands for the frequency."""
    words = words_of(heading)
    return words[:1] == ["f"] or any(word in _HZ or word.startswith("freq") for word in words)


def checked_chain(
    path: Path, frequencies_hz: Array, values: Array, axes: tuple[str, ...] = ()
) -> TransferFunction:
    """Sort gains (channels, points) by frequency. Raise `InputError` if they are not one finite sweep."""
    check_finite(path, frequencies_hz, "its frequencies")
    check_finite(path, values, "its transfer function")
    frequencies, first = np.unique(frequencies_hz, return_index=True)
    if len(frequencies) < 2 or frequencies[0] < 0 or len(frequencies) < 0.9 * len(frequencies_hz):
        raise InputError(
            f"{path} holds no sweep: it needs two or more frequencies, each once and none negative. "
            "Export one sweep, with the frequencies in the first column."
        )
    if not values.any():
        raise InputError(f"{path} has a gain of 0 at all frequencies. Export the measured trace.")
    values = values[:, first].astype(np.complex128)
    gains = np.abs(values)
    if len(first) > 3 and np.allclose(gains[:, 0], 1) and 0 < gains[:, 1:].max() < 1 / _PLACEHOLDER_RATIO:
        frequencies, values = frequencies[1:], values[:, 1:]
    return TransferFunction(frequencies.astype(float), values, axes)


def read_traces(path: Path) -> Traces:
    """Read a text table or a MATLAB file, and convert its frequencies to Hz."""
    table = _matlab_table(path) if path.suffix.lower() == ".mat" else read_table(path)
    names = list(table.names or [""] * table.values.shape[1])
    if table.is_heading_commented and not any(names_frequency(n) or meaning_of(n) for n in names):
        names = [""] * len(names)
    if len(names) < 2:
        raise InputError(f"{path} has only one column. {COLUMNS_CURE}")
    if not any(names) and re.search(r"\bphase.*\b(?:mag|amp|gain)", table.preamble, re.I):
        raise InputError(f"{path} has a heading that does not fit its {len(names)} columns. {COLUMNS_CURE}")
    # "Frequency response (dB)" is a trace.
    places = [n for n, name in enumerate(names) if names_frequency(name) and not meaning_of(name)] or [0]
    sweeps = [_in_hz(path, table, names[place], table.values[:, place].real) for place in places]
    if not all(np.allclose(sweep, sweeps[0]) for sweep in sweeps):
        raise InputError(f"{path} has columns of different frequencies. Export each sweep to its own file.")
    columns = [
        Column(name, meaning_of(name), table.values[:, place])
        for place, name in enumerate(names)
        if place not in places
    ]
    # Analysers fill the second column of a trace of magnitudes or phases with zeros.
    if len(columns) == 2 and not columns[1].values.any() and not columns[1].meaning:
        columns.pop()
    return Traces(path, sweeps[0], columns)


def _in_hz(path: Path, table: Table, heading: str, frequencies: Array) -> Array:
    units = {_HZ[word] for word in words_of(heading) if word in _HZ}
    # A unit after a number belongs to a setting of the analyser, such as its bandwidth.
    remarks = re.sub(r"(?i)\d\s*[kmg]?hz", "", table.preamble)
    remarked = {_HZ[word] for word in words_of(remarks) if word in _HZ}
    if not units and frequencies.max() >= _LOWEST_END_HZ * (10 if len(remarked) == 1 else 1):
        return frequencies
    units = units or remarked
    if len(units) != 1 and np.ptp(frequencies):
        raise InputError(
            f"{path} has frequencies up to {frequencies.max():g}, and does not tell their unit. Name the "
            "column or variable with it, as in: frequency (kHz), or f_kHz."
        )
    return np.asarray(frequencies * max(units, default=1.0))


def _matlab_table(path: Path) -> Table:
    """Put the variables side by side that have a value for each frequency, under their own names."""
    with open_candidates(path) as candidates:
        shapes = {name: found.shape for name, found in candidates.items() if math.prod(found.shape) > 1}
    listed = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:20]) or "no array"
    refusal = InputError(
        f"{path} is not clearly one receive chain: it holds {listed}. Save a vector f_Hz, and one complex "
        "array H with a column for each channel, or magnitude_dB and phase_deg."
    )
    short = {name: name.rpartition("/")[2] for name in shapes}
    vectors = [name for name, shape in shapes.items() if math.prod(shape) == max(shape)]
    sweeps = [name for name in vectors if names_frequency(short[name]) and not meaning_of(short[name])]
    if not sweeps and len(shapes) == 1 and len(next(iter(shapes.values()))) == 2:
        values = load_array(path)
        return Table((values if len(values) >= values.shape[1] else values.T) * 1.0, ())
    if not sweeps:
        raise refusal
    points = max(shapes[sweeps[0]])
    arrays = {
        name: np.moveaxis(load_array(path, name), shape.index(points), 0).reshape(points, -1) * 1.0
        for name, shape in shapes.items()
        if shape.count(points) == 1 and len(shape) == 2
    }
    gains = [name for name, values in arrays.items() if np.iscomplexobj(values) and name not in sweeps]
    stems = {re.sub(r"\d+$", "", short[name]) for name in gains}
    if len(stems) > 1 and not all(axis_of(short[name]) for name in gains):
        raise refusal
    if len(arrays) < 2 or not arrays.keys() >= set(sweeps):
        raise refusal
    used = [*sweeps, *gains] if gains else list(arrays)
    # Of a complex gain's name only the channel counts, also if it is "frequency_response" or "gain".
    short |= {name: " ".join(["H", axis_of(short[name]), *re.findall(r"\d+", short[name])]) for name in gains}
    names = [short[name] for name in used for _ in range(arrays[name].shape[1])]
    return Table(np.hstack([arrays[name] for name in used]), tuple(names))


def chain_from_traces(files: list[Traces]) -> TransferFunction:
    """Build the chain of one file, or of two files that hold one trace each."""
    first = files[0]
    columns = _magnitude_and_phase(*files) if len(files) == 2 else first.columns
    return checked_chain(first.path, first.frequencies_hz, *channels_of(first.path, columns))


def _magnitude_and_phase(one: Traces, other: Traces) -> list[Column]:
    if (
        not other.is_half
        or len(one.frequencies_hz) != len(other.frequencies_hz)
        or not np.allclose(one.frequencies_hz, other.frequencies_hz)
    ):
        raise InputError(
            f"{one.path} and {other.path} are not the magnitude and phase of one sweep: their frequencies or "
            "columns differ. Export both traces of the same sweep."
        )
    columns = [*one.columns, *other.columns]
    if any(column.meaning for column in columns):
        return columns
    pattern = r"ph(?:ase|[aist])?(?![a-z])|phase|angle"
    if [bool(re.search(pattern, file.path.stem, re.I)) for file in (one, other)] == [True, False]:
        columns.reverse()
    # Analysers default to dB, so assume dB unless the values are implausible for it.
    meaning = "decibels" if 1 < columns[0].values.max() < 120 else ""
    return [replace(columns[0], meaning=meaning), replace(columns[1], meaning="phase")]
