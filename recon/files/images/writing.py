"""Write a series of images in any supported format."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.model import resolve
from recon.files.images.writer import ImageWriter, Series
from recon.files.outputs import check_output
from recon.files.raw_data import spare_raw_data
from recon.files.scan import Scan
from recon.scanner import Scanner

WRITERS = {
    ".mdf": "recon.files.images.volumes:MdfWriter",
    ".npy": "recon.files.images.volumes:NpyWriter",
    ".nii.gz": "recon.files.images.volumes:NiftiWriter",
    ".nii": "recon.files.images.volumes:NiftiWriter",
    ".cfl": "recon.files.images.volumes:BartWriter",
    ".png": "recon.files.images.pictures:PngWriter",
    ".gif": "recon.files.images.pictures:GifWriter",
}
# A longer gap is a stop of the scanner, not dead time.
_PAUSE_S = 2.0


def check_image_output(path: Path, inputs: Iterable[Path] = ()) -> str:
    """Check an output path as `open_image_writer` does, without needing a grid. Return its ending."""
    ending = next((ending for ending in WRITERS if Path(path).name.lower().endswith(ending)), None)
    if ending is None:
        raise InputError(f"The ending of {path} names no image format. Use one of {', '.join(WRITERS)}.")
    check_output(path, inputs)
    spare_raw_data(Path(path))
    return ending


def frame_interval_s(scanner: Scanner, source: Scan | None) -> float:
    """Estimate the time between frames from the timestamps, since an oscilloscope misses triggers."""
    # A simulator's timestamps reflect only the computer's speed.
    if source is None or source.timestamps_s is None or source.is_simulation:
        return scanner.interval_s
    gaps_s = np.diff(np.sort(source.timestamps_s[~source.is_background]))
    if not len(gaps_s):
        return scanner.interval_s
    mean_s = float(gaps_s[gaps_s < 10 * np.median(gaps_s) + _PAUSE_S].mean())
    return mean_s if mean_s > 1.01 * scanner.interval_s else scanner.interval_s


def open_image_writer(
    path: Path,
    grid: Grid,
    *,
    scanner: Scanner | None,
    settings_text: str = "",
    interval_s: float | None = None,
    inputs: Iterable[Path] = (),
    source: Scan | None = None,
) -> ImageWriter:
    """Open a writer for a series of images.

    Use it in a `with` block and call `write` for each image. The output appears when the block ends without
    an error.

    Parameters
    ----------
    path : Path
        The output. Its ending selects the format: .mdf, .npy, .nii, .nii.gz, .png or .gif.
    grid : Grid
        The voxel grid of the images.
    scanner : Scanner
        The scanner that acquired the data.
    settings_text : str, optional
        The settings as TOML, stored in an MDF file.
    interval_s : float, optional
        Time between images in seconds. By default it comes from `source` or `scanner`.
    inputs : iterable of Path, optional
        Files that the output must not replace.
    source : Scan, optional
        The scan that is reconstructed. An MDF file copies its notes and labels.

    Returns
    -------
    ImageWriter
        The writer.
    """
    inputs = (*inputs, source.path) if source else tuple(inputs)
    interval_s = interval_s or (frame_interval_s(scanner, source) if scanner else 0.0)
    series = Series(grid, scanner, settings_text, interval_s, source)
    writer: ImageWriter = resolve(WRITERS[check_image_output(path, inputs)])(Path(path), series, inputs)
    return writer
