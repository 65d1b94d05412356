"""Read measured transfer functions from Touchstone, analyser CSV, MPIFiles HDF5 and MDF files."""

import contextlib
import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError, import_extra
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.inputs import check_finite, first_bytes, reading
from recon.files.mdf.header import is_mdf
from recon.files.mdf.reading import read_own_chain
from recon.files.tables import Table, read_table
from recon.files.text import read_text
from recon.scanner import Receiver
from recon.scanner.transfer_function import TransferFunction

TOUCHSTONE_ENDINGS = (".s1p", ".s2p", ".s3p", ".s4p", ".ts")
_HZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
# Patterns that tell a column's meaning from its heading or file name. The first match counts.
_MEANINGS = {
    "radians": r"\brad",
    "degrees": r"deg|grad|°",
    "phase": r"phase|angle|winkel|\barg\b|\bph[ia]?\b",
    "decibels": r"db|log",
    "real": r"real|\bre\b",
    "imaginary": r"imag|\bim\b",
    "linear": r"lin|v/v",
    "magnitude": r"mag|amp|gain|abs|betrag",
}
_COLUMNS_CURE = "Head the columns, as in: frequency (Hz), magnitude (dB), phase (deg); or real, imaginary."


def read_transfer_function(paths: Sequence[Path]) -> TransferFunction:
    """Read the measured transfer function of a receive chain.

    Parameters
    ----------
    paths : sequence of Path
        Touchstone, CSV, MPIFiles HDF5 or MDF files. Their channels are stacked in order. Two CSV files of one
        trace each are the magnitude and phase of one channel.

    Returns
    -------
    TransferFunction
        The complex gain of all channels, at the union of the files' frequencies.

    Raises
    ------
    InputError
        If a file is unreadable or its units cannot be determined.
    """
    chains, waiting = [], []
    for path in map(Path, paths):
        first_bytes(path)
        if path.suffix.lower() in TOUCHSTONE_ENDINGS:
            chains.append(_read_touchstone(path))
        elif is_hdf5(path) or path.suffix.lower() in (".h5", ".hdf5", ".hdf", ".mdf"):
            chains.append(_read_hdf5(path))
        else:
            waiting.append((path, _traces(path)))
            if len(waiting) == 2 or not _is_half(waiting[0][1]):
                chains.append(_from_traces(waiting))
                waiting = []
    if waiting:
        raise InputError(
            f"{waiting[0][0]} holds one trace, and a receive chain needs magnitude and phase. "
            "Name both files, the magnitude first."
        )
    if not chains:
        raise InputError("No file of a receive chain is named. Set scanner.receiver.chain_files.")
    frequencies = np.unique(np.concatenate([chain.frequencies_hz for chain in chains]))
    return TransferFunction(frequencies, np.vstack([chain.at(frequencies) for chain in chains]))


def _checked(path: Path, frequencies_hz: Array, values: Array) -> TransferFunction:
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
    return TransferFunction(frequencies.astype(float), values[:, first].astype(np.complex128))


def _read_touchstone(path: Path) -> TransferFunction:
    touchstone = import_extra("skrf.io.touchstone", "touchstone", f"Reading {path}")
    lines = [line.partition("!")[0].strip() for line in read_text(path).split("\n")]
    # Touchstone has no commas, so any between digits are a locale's decimal marks.
    text = "\n".join(line if "." in line else re.sub(r"(?<=\d),(?=\d)", ".", line) for line in lines if line)
    if not re.search(r"^#", text, re.M):
        raise InputError(
            f"{path} has no option line, so its units are unknown. Add one, such as: # Hz S DB R 50"
        )
    # From text, never by name: given a name, scikit-rf's Network first tries to unpickle the file.
    stream = io.StringIO(text)
    stream.name = f"chain{path.suffix.lower()}"
    with reading(path), warnings.catch_warnings(action="ignore"):
        frequencies, parameters = touchstone.Touchstone(stream).get_sparameter_arrays()
        # S21 is what arrives at port 2 from port 1.
        return _checked(path, frequencies, parameters[None, :, min(1, parameters.shape[1] - 1), 0])


def _read_hdf5(path: Path) -> TransferFunction:
    with contextlib.closing(Fields(path)) as fields, reading(path):
        if is_mdf(fields):
            chain = read_own_chain(fields)
            if chain is None:
                raise InputError(f"{path} holds no transfer function. Choose a file that has one.")
            return chain
        frequencies, values = fields.array("frequencies"), fields.array("transferFunction")
        if frequencies is None or values is None:
            raise InputError(
                f"{path} lacks /frequencies or /transferFunction. Choose a file of a receive chain."
            )
        if values.dtype.kind != "c" and values.shape[-2:] == (frequencies.size, 2):
            values = values[..., 0] + 1j * values[..., 1]
        if values.ndim > 2 or values.shape[-1:] != (frequencies.size,):
            raise fields.wrong(
                "transferFunction", f"has the shape {values.shape}, not (channels, {frequencies.size})"
            )
        return _checked(path, frequencies.real.ravel(), np.atleast_2d(values))


def _meaning(name: str) -> str:
    words = name.lower().replace("_", " ")
    return next((meaning for meaning, pattern in _MEANINGS.items() if re.search(pattern, words)), "")


def _traces(path: Path) -> Table:
    """Read a table with the frequency in Hz first, and each trace named by its meaning (empty if unknown)."""
    table = read_table(path)
    values, names = table.values, list(table.names or [""] * table.values.shape[1])
    if len(names) < 2:
        raise InputError(f"{path} has only one column. {_COLUMNS_CURE}")
    column = next((place for place, name in enumerate(names) if re.search(r"freq|hz", name, re.I)), 0)
    order = [column, *(place for place in range(len(names)) if place != column)]
    values, names = values[:, order], [names[place] for place in order]
    unit = re.search(r"([kmg]?)hz", names[0], re.I)
    values[:, 0] *= _HZ[unit[1].lower() if unit else ""]
    meanings = [_meaning(name) for name in names[1:]]
    # Analysers fill the second column of a trace of magnitudes or phases with zeros.
    if len(names) == 3 and not values[:, 2].any() and not meanings[1]:
        return Table(values[:, :2], ("", meanings[0]))
    return Table(values, ("", *meanings))


def _is_half(traces: Table) -> bool:
    return len(traces.names) == 2 and traces.values.dtype.kind != "c"


def _from_traces(files: list[tuple[Path, Table]]) -> TransferFunction:
    path, table = files[0]
    frequencies = table.values[:, 0].real
    if table.values.dtype.kind == "c":
        return _checked(path, frequencies, table.values[:, 1:].T)
    traces = list(zip(table.names[1:], table.values.T[1:], strict=True))
    if len(files) == 2:
        traces = _paired(files)
    if len(traces) % 2:
        raise InputError(
            f"{path} has {len(traces)} columns beside the frequency, where pairs belong. {_COLUMNS_CURE}"
        )
    with np.errstate(all="ignore"):
        values = [_complex(path, *traces[start : start + 2]) for start in range(0, len(traces), 2)]
    return _checked(path, frequencies, np.array(values))


def _paired(files: list[tuple[Path, Table]]) -> list[tuple[str, Array]]:
    (path, one), (other_path, other) = files
    if (
        not _is_half(other)
        or len(one.values) != len(other.values)
        or not np.allclose(one.values[:, 0], other.values[:, 0])
    ):
        raise InputError(
            f"{path} and {other_path} are not the magnitude and phase of one sweep: their frequencies or "
            "columns differ. Export both traces of the same sweep."
        )
    meanings = [table.names[1] for _, table in files]
    if not any(meanings):
        named = [
            bool(re.search(r"ph(?:ase|[aist])?(?![a-z])|phase|angle", name.stem, re.I)) for name, _ in files
        ]
        # Analysers default to dB, so assume dB unless the values are implausible for it.
        is_swapped = named == [True, False]
        magnitude = "decibels" if 1 < (other if is_swapped else one).values[:, 1].max() < 120 else "magnitude"
        meanings = ["phase", magnitude] if is_swapped else [magnitude, "phase"]
    return list(zip(meanings, (one.values[:, 1], other.values[:, 1]), strict=True))


def _complex(path: Path, one: tuple[str, Array], other: tuple[str, Array]) -> Array:
    is_swapped = one[0] in ("phase", "degrees", "radians", "imaginary")
    (kind, first), (other_kind, second) = (other, one) if is_swapped else (one, other)
    if (kind, other_kind) == ("real", "imaginary"):
        return np.asarray(first + 1j * second)
    # Without units, a range above 2 pi means degrees, and negative magnitudes mean decibels.
    largest = np.abs(second).max()
    if (other_kind in ("", "phase") and largest > 2 * np.pi) or (other_kind == "phase" and largest == 0):
        other_kind = "degrees"
    if kind in ("", "magnitude") and (first < 0).any():
        kind = "decibels"
    if kind not in ("decibels", "linear") or other_kind not in ("degrees", "radians"):
        raise InputError(
            f"{path} does not tell the units of its traces. Head the columns: magnitude (dB) or "
            "magnitude (linear), and phase (deg) or phase (rad); or real and imaginary."
        )
    gain = 10 ** (first / 20) if kind == "decibels" else first
    return np.asarray(gain * np.exp(1j * (np.radians(second) if other_kind == "degrees" else second)))


def measured_chain(receiver: Receiver) -> TransferFunction | None:
    """Read the transfer function that a receiver's `chain_files` name. None if it names none."""
    if not receiver.chain_files:
        return None
    chain = read_transfer_function(receiver.chain_files)
    if len(chain.values) not in (1, receiver.channels):
        raise InputError(
            f"{receiver.chain_files[0]} describes {len(chain.values)} channels, but the scanner has "
            f"{receiver.channels}. Give scanner.receiver.chain_files one chain, or one for each channel."
        )
    return chain
