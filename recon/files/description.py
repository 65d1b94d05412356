"""File summaries for `fieldfree info`, as JSON-compatible values in SI units."""

import contextlib
import math
from pathlib import Path

import numpy as np

from recon.core.model import resolve
from recon.files.facts import Facts, describe_images
from recon.files.field_map import describe_field_map, is_field_map
from recon.files.formats import find_format
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.images.reading import NIFTI_ENDINGS, open_images
from recon.files.inputs import first_bytes, reading
from recon.files.receive_chain import TOUCHSTONE_ENDINGS, read_transfer_function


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


def _describe_chain(path: Path) -> Facts:
    chain = read_transfer_function([path])
    gains = np.abs(chain.values)
    return {
        "content": "receive chain",
        "channels": len(gains),
        "frequencies": len(chain.frequencies_hz),
        "frequency_range_hz": chain.frequencies_hz[[0, -1]].tolist(),
        "peak_frequency_hz": chain.frequencies_hz[gains.argmax(axis=1)].tolist(),
        "peak_gain_db": [20 * math.log10(peak) if peak else None for peak in gains.max(axis=1)],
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
