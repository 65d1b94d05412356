"""Open a file of any kind, and load settings, for scripts."""

import contextlib
import os
from pathlib import Path

import numpy as np

from app.workflows.images import Images
from app.workflows.request import Source, as_source
from config import Settings, load
from config.documents import Overrides
from config.preset_list import DEFAULT_PRESET
from config.scans import open_with_settings
from recon.files import Scan, open_images, open_scan
from recon.files.binary import open_npy
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.images.reading import NIFTI_ENDINGS
from recon.files.inputs import check_memory, reading


def load_settings(source: Source = DEFAULT_PRESET, *overrides: Overrides) -> Settings:
    """Load and check a configuration.

    Parameters
    ----------
    source : str, Path or Settings
        The name of a preset, a TOML file, or settings to start from.
    *overrides : dict or list of str
        Values by dotted key, or "key=value" texts as after `--set`. Later ones win.

    Returns
    -------
    Settings
        A frozen tree, which `reconstruct` and `live` take as `config`.

    Examples
    --------
    >>> settings = fieldfree.load_settings("twmpi", {"recon.method": "xspace"})
    >>> settings.recon.method, settings.scanner.samples
    ('xspace', 200000)
    """
    return load(as_source(source), *overrides)


def open_file(
    path: str | os.PathLike[str], config: Source | None = None, *overrides: Overrides
) -> Scan | Images:
    """Open a raw scan, a system matrix or a series of images.

    Parameters
    ----------
    path : str or Path
        A file in any format that `fieldfree info` describes, or a Bruker folder.
    config : str, Path or Settings, optional
        The scanner, for raw data in a bare array, which does not describe its own. Without it, a .npy file
        of floats with four or five axes counts as images.
    *overrides : dict or list of str
        Changes to that configuration, as in `load_settings`.

    Returns
    -------
    Scan or Images
        A `Scan` reads frames as they are asked for, so close it or use it in a `with` block. A system
        matrix is a `Scan` whose `calibration` is set. Images are read whole.

    Examples
    --------
    >>> with fieldfree.open("scan.mdf") as scan:
    ...     scan.frame(0).samples.shape  # (channels, samples)
    (2, 1632)
    """
    path = Path(path).expanduser()
    if config is not None or overrides:
        return open_with_settings(path, None if config is None else as_source(config), *overrides)[0]
    return _read_images(path) if _holds_images(path) else open_scan(path)


def _holds_images(path: Path) -> bool:
    if not path.is_file():
        return False
    with reading(path):
        if path.suffix.lower() == ".npy":
            array = open_npy(path)
            return len(array.shape) > 3 and array.dtype.kind in "fc"
        if is_hdf5(path):
            with contextlib.closing(Fields(path)) as fields:
                return "reconstruction/data" in fields and "measurement/data" not in fields
    return path.name.lower().endswith(NIFTI_ENDINGS)


def _read_images(path: Path) -> Images:
    with open_images(path) as file:
        check_memory(path, (len(file), file.tracers, file.grid.voxels), 8, "Use recon.files.open_images.")
        times_s = np.arange(len(file)) * (file.interval_s or np.nan)
        return Images(np.stack(list(file)), file.grid, times_s, _inputs=[path])
