"""Protect raw data from being overwritten, since scans and images share the .mdf ending."""

from contextlib import closing
from pathlib import Path

from recon.core.errors import InputError
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.mdf.reading import has_frames
from recon.files.outputs import writing


def spare_raw_data(path: Path, is_matrix: bool = False) -> None:
    """Raise `InputError` if the output `path` already holds a scan or a system matrix.

    With `is_matrix`, a modelled or recovered matrix may be replaced.
    """
    is_spared = False
    with writing(path):
        if is_hdf5(path):
            with closing(Fields(path)) as fields:
                is_computed = (
                    "calibration/_sampledVoxels" in fields
                    or fields.text("calibration/method") == "simulation"
                )
                is_spared = has_frames(fields) and not (is_matrix and is_computed)
    if is_spared:
        raise InputError(f"{path} holds raw data, which no output replaces. Choose another name.")
