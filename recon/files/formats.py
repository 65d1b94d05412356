"""Detect a file's format and open it. A new format is one line in `FORMATS`."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from recon.core.errors import InputError
from recon.core.model import resolve
from recon.files.bart import BART_ENDINGS
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.inputs import first_bytes, reading
from recon.files.layout import ArrayLayout
from recon.files.mdf.header import is_mdf
from recon.files.mri.ismrmrd_header import ismrmrd_groups
from recon.files.scan import Scan
from recon.scanner import Scanner


class Format(NamedTuple):
    """A format of raw data: how to recognise it, and which module reads it."""

    name: str
    matches: Callable[[Path], bool]
    module: str
    opener: str
    """Name of the module's function (path, layout, scanner) -> Scan."""
    describer: str
    """Name of the module's function (path) -> dictionary for `fieldfree info`."""


def _ending(*endings: str) -> Callable[[Path], bool]:
    return lambda path: path.name.lower().endswith(endings)


def _hdf5(test: Callable[[Fields], bool]) -> Callable[[Path], bool]:
    def matches(path: Path) -> bool:
        if not is_hdf5(path):
            return False
        with contextlib.closing(Fields(path)) as fields:
            return test(fields)

    return matches


def _is_bruker(path: Path) -> bool:
    return path.is_dir() or (
        path.name in ("acqp", "method", "rawdata.job0") and (path.parent / "acqp").exists()
    )


def _is_ismrmrd(fields: Fields) -> bool:
    return bool(ismrmrd_groups(fields))


_is_array = _ending(".npy", ".mat", ".h5", ".hdf5", ".hdf", ".csv", ".tsv", ".txt", ".dat", *BART_ENDINGS)

FORMATS = [
    Format("Bruker folders", _is_bruker, "recon.files.bruker", "open_bruker_scan", "describe_bruker"),
    Format("MDF", _hdf5(is_mdf), "recon.files.mdf.opening", "open_mdf_scan", "describe_mdf"),
    Format(
        "ISMRMRD", _hdf5(_is_ismrmrd), "recon.files.mri.scan_files", "open_ismrmrd_scan", "describe_ismrmrd"
    ),
    Format(".trc", _ending(".trc"), "recon.files.lecroy.traces", "open_trace_scan", "describe_trace"),
    Format(
        ".npy/.mat/.h5/.csv/.cfl", _is_array, "recon.files.array_scans", "open_array_scan", "describe_arrays"
    ),
]


def find_format(path: Path) -> Format:
    """Return the first entry of `FORMATS` that matches the file, or raise `InputError`."""
    if not path.is_dir():
        first_bytes(path)
    with reading(path):
        for candidate in FORMATS:
            if candidate.matches(path):
                return candidate
    if path.suffix.lower() == ".mdf":
        lack = "it has no /version or no /acquisition" if is_hdf5(path) else "it is not HDF5"
        raise InputError(
            f"{path} is not an MDF file of Magnetic Particle Imaging: {lack}. Check what wrote it."
        )
    known = ", ".join(candidate.name for candidate in FORMATS)
    raise InputError(f"{path} is in no known format of raw data. These are read: {known}.")


def is_bare_array(path: Path) -> bool:
    """Return whether a file holds nothing but arrays, with no description of its scanner."""
    return find_format(path).opener == "open_array_scan"


def open_scan(path: Path, layout: ArrayLayout | None = None, scanner: Scanner | None = None) -> Scan:
    """Open a file of raw data. Frames are read on demand.

    Parameters
    ----------
    path : Path
        An MDF, ISMRMRD, LeCroy .trc, .npy, .mat, HDF5 or CSV file, or a Bruker folder.
    layout : ArrayLayout, optional
        How to interpret a bare array.
    scanner : Scanner, optional
        The scanner, for formats that do not describe their own.

    Returns
    -------
    Scan
        The open scan. Close it, or use it in a `with` block.

    Raises
    ------
    InputError
        If the file is missing, damaged or in an unknown format.
    """
    path = Path(path)
    found = find_format(path)
    scan: Scan = resolve(f"{found.module}:{found.opener}")(path, layout, scanner)
    return scan


def open_calibration(path: Path, layout: ArrayLayout | None = None, scanner: Scanner | None = None) -> Scan:
    """Open a system matrix.

    Parameters
    ----------
    path : Path
        A calibration in any format that `open_scan` reads.
    layout : ArrayLayout, optional
        How to interpret a bare array. Its `matrix_` keys take precedence.
    scanner : Scanner, optional
        The scanner, for formats that do not describe their own.

    Returns
    -------
    Scan
        The open scan. Its `calibration` is never None.

    Raises
    ------
    InputError
        If the file cannot be read or has no calibration grid.
    """
    scan = open_scan(path, layout and layout.for_matrix(), scanner)
    if scan.calibration is None:
        scan.close()
        raise InputError(
            f"{path} is not a system matrix: it has no grid for its {(~scan.is_background).sum():,} "
            "foreground frames. Choose a calibration (in MDF, one with /calibration/method); "
            "for a bare array, set recon.files.grid_size to match."
        )
    return scan
