"""Read measured transfer functions from Touchstone, analyser CSV, MATLAB, MPIFiles HDF5 and MDF files."""

import contextlib
import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from recon.core.errors import InputError, import_extra
from recon.files.chain_traces import chain_from_traces, checked_chain, read_traces
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.inputs import first_bytes, reading
from recon.files.mdf.header import is_mdf
from recon.files.mdf.reading import read_own_chain
from recon.files.text import read_text
from recon.scanner import Receiver
from recon.scanner.transfer_function import TransferFunction

TOUCHSTONE_ENDINGS = (".s1p", ".s2p", ".s3p", ".s4p", ".ts")


def read_transfer_function(paths: Sequence[Path]) -> TransferFunction:
    """Read the measured transfer function of a receive chain.

    Parameters
    ----------
    paths : sequence of Path
        Touchstone, CSV, MATLAB, MPIFiles HDF5 or MDF files. Their channels are stacked in order. Two CSV
        files of one trace each are the magnitude and phase of one channel.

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
        elif path.suffix.lower() in (".h5", ".hdf5", ".hdf", ".mdf") or (
            is_hdf5(path) and path.suffix.lower() != ".mat"
        ):
            chains.append(_read_hdf5(path))
        else:
            waiting.append(read_traces(path))
            if len(waiting) == 2 or not waiting[0].is_half:
                chains.append(chain_from_traces(waiting))
                waiting = []
    if waiting:
        raise InputError(
            f"{waiting[0].path} holds one trace, and a receive chain needs magnitude and phase. "
            "Name both files, the magnitude first."
        )
    if not chains:
        raise InputError("No file of a receive chain is named. Set scanner.receiver.chain_files.")
    frequencies = np.unique(np.concatenate([chain.frequencies_hz for chain in chains]))
    values = np.vstack([chain.at(frequencies) for chain in chains])
    axes = tuple(axis for chain in chains for axis in chain.axes)
    return TransferFunction(frequencies, values, axes if len(set(axes)) == len(values) else ())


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
        return checked_chain(path, frequencies, parameters[None, :, min(1, parameters.shape[1] - 1), 0])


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
        return checked_chain(path, frequencies.real.ravel(), np.atleast_2d(values))


def measured_chain(receiver: Receiver) -> TransferFunction | None:
    """Read the transfer function that a receiver's `chain_files` name. None if it names none.

    It has one row for each of the receiver's channels, or a single row for all.
    """
    if not receiver.chain_files:
        return None
    chain = read_transfer_function(receiver.chain_files)
    count, wanted = len(chain.values), ["xyz"[axis] for axis in receiver.axis_numbers]
    if count == 1:
        return chain
    # Three channels without names are taken for x, y and z.
    axes = chain.axes or (tuple("xyz") if count == 3 > receiver.channels else ())
    if len(set(wanted)) == len(wanted) and set(wanted) <= set(axes):
        rows = [axes.index(axis) for axis in wanted]
    elif count == receiver.channels and not (chain.axes and receiver.axes):
        rows = list(range(count))
    elif count > receiver.channels and not axes:
        rows = list(range(receiver.channels))
    else:
        has = f" ({', '.join(chain.axes)})" if chain.axes else ""
        raise InputError(
            f"{receiver.chain_files[0]} describes {count} channels{has}, but the scanner has "
            f"{receiver.channels} ({', '.join(wanted)}). Give scanner.receiver.chain_files one chain, or one "
            "for each channel, or correct scanner.receiver.axes."
        )
    return TransferFunction(chain.frequencies_hz, chain.values[rows])
