"""Magnetic Particle Imaging from scripts: reconstruct files, image live, and solve linear systems.

Units are SI, and arrays are (z, y, x). Bad input raises `InputError`, whose message names the cure.

>>> import fieldfree
>>> fieldfree.reconstruct("scan.mdf").save("scan.nii.gz")
"""

from importlib.util import find_spec
from pathlib import Path


def _refuse_hidden_packages() -> None:
    """Python looks in the script's folder first, so a config.py there would be taken for our package."""
    for name in ("app", "config", "recon", "scanner_drivers"):
        found = (spec := find_spec(name)) and spec.origin
        if found and Path(found).resolve().parents[1] != Path(__file__).resolve().parent:
            raise ImportError(
                f"{found} hides fieldfree's package '{name}': rename it, or start Python with -P."
            )


_refuse_hidden_packages()

from app.workflows.images import Image, Images
from app.workflows.live import LiveScanner, live
from app.workflows.opening import load_settings
from app.workflows.opening import open_file as open
from app.workflows.reconstruct import reconstruct
from recon import InputError
from recon.methods.bare_arrays import solve

__all__ = [
    "Image",
    "Images",
    "InputError",
    "LiveScanner",
    "live",
    "load_settings",
    "open",
    "reconstruct",
    "solve",
]
