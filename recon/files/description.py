"""File summaries for `fieldfree info`, as JSON-compatible values in SI units."""

import contextlib
import math
import re
from pathlib import Path

import numpy as np

from recon.core.errors import InputError
from recon.core.model import resolve
from recon.files.array_scans import TEXT_ENDINGS, describe_arrays
from recon.files.chain_traces import names_frequency
from recon.files.facts import Facts, describe_images
from recon.files.field_map import describe_field_map, is_field_map
from recon.files.formats import find_format
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.images.reading import NIFTI_ENDINGS, open_images
from recon.files.inputs import first_bytes, reading
from recon.files.named_arrays import open_candidates
from recon.files.receive_chain import TOUCHSTONE_ENDINGS, read_transfer_function
from recon.files.tables import read_table
from recon.files.text import decode


def describe(path: Path) -> Facts:
    """Summarise a file of any supported format."""
    path = Path(path)
    if path.name.lower().endswith(NIFTI_ENDINGS):
        with open_images(path) as images:
            facts = {"format": "NIfTI", "content": "images", **describe_images(images)}
    elif path.suffix.lower() in TOUCHSTONE_ENDINGS:
        facts = {"format": "Touchstone", **_describe_chain(path)}
    elif is_field_map(path):
        facts = describe_field_map(path)
    elif _is_chain_hdf5(path):
        facts = {"format": "HDF5", **_describe_chain(path)}
    elif _is_chain_table(path):
        facts = _describe_chain_table(path)
    elif path.suffix.lower() in (".png", ".gif"):
        facts = _describe_picture(path)
    else:
        found = find_format(path)
        facts = resolve(f"{found.module}:{found.describer}")(path)
    return {"file": str(path), **facts}


def _is_chain_hdf5(path: Path) -> bool:
    with reading(path):
        if not is_hdf5(path):
            return False
        with contextlib.closing(Fields(path)) as fields:
            return "frequencies" in fields and "transferFunction" in fields


def _is_chain_table(path: Path) -> bool:
    """Return whether a text table or MATLAB file names frequencies, as a receive chain's does."""
    if not path.is_file() or path.suffix.lower() not in (".mat", *TEXT_ENDINGS):
        return False
    if path.suffix.lower() == ".mat":
        with open_candidates(path) as candidates:
            return any(
                names_frequency(name.rpartition("/")[2]) and 1 < math.prod(found.shape) == max(found.shape)
                for name, found in candidates.items()
            )
    # The first lines tell most records apart, which would be slow to read twice.
    start = decode(first_bytes(path, 2**14).replace(b"\0", b""))
    return bool(re.search(r"(?i)freq|hz|\bf\b", start)) and any(map(names_frequency, read_table(path).names))


def _describe_chain_table(path: Path) -> Facts:
    arrays = describe_arrays(path)
    try:
        chain = {"format": f"{path.suffix[1:].upper()} table", **_describe_chain(path)}
    except InputError as error:
        return arrays | {"as_a_receive_chain": str(error)}
    # Spectra with their frequencies look the same.
    return chain | {"arrays": arrays["arrays"]}


def _describe_chain(path: Path) -> Facts:
    chain = read_transfer_function([path])
    gains = np.abs(chain.values)
    return {
        "content": "receive chain",
        "channels": len(gains),
        "axes": list(chain.axes) or None,
        "frequencies": len(chain.frequencies_hz),
        "frequency_range_hz": chain.frequencies_hz[[0, -1]].tolist(),
        "peak_frequency_hz": chain.frequencies_hz[gains.argmax(axis=1)].tolist(),
        "peak_gain_db": [20 * math.log10(peak) if peak else None for peak in gains.max(axis=1)],
        "least_gain_db": [20 * math.log10(least) if least else None for least in gains.min(axis=1)],
    }


def _describe_picture(path: Path) -> Facts:
    from PIL import Image

    first_bytes(path)
    with reading(path), Image.open(path, formats=("PNG", "GIF")) as picture:
        frames = getattr(picture, "n_frames", 1)
        return {
            "format": picture.format,
            "content": "picture",
            "images": frames,
            "pixels": list(picture.size),
        }
