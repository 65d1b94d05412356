"""A user's picture as a phantom."""

from pathlib import Path

import numpy as np
from PIL import Image as pillow

from recon.core.arrays import Array
from recon.core.errors import InputError
from scanner_drivers.simulation.phantoms.phantom import Cloud, Phantom, Region
from scanner_drivers.simulation.settings import SimulatorSettings

_FILLED = 0.85


def picture(region: Region, settings: SimulatorSettings) -> Phantom:
    """Create a phantom from a picture, centred in the x-y plane, upright and with its proportions kept."""
    assert settings.image_file is not None
    values = _read(settings.image_file)
    points, amount = region.lattice()
    size = np.array(values.shape[::-1])
    extent = np.array(region.extent_m[:2])
    pitch = _FILLED * (extent / size)[extent > 0].min()
    shown = np.maximum(np.round(size * pitch / region.resolution_m * 3), 1).astype(int)
    # Average down to about the lattice's spacing, so that thin lines are not missed.
    values = np.asarray(pillow.fromarray(values).resize(tuple(shown.tolist()), pillow.Resampling.BOX))
    places = np.floor(((points - region.center_m)[:, :2] / (size * pitch) + 0.5) * shown).astype(int)
    inside = ((places >= 0) & (places < shown)).all(axis=1)
    levels = values[places[inside, 1], places[inside, 0]]
    bright = levels > 0.01
    return Phantom([Cloud(points[inside][bright], amount * levels[bright])])


def _read(path: Path) -> Array:
    """Read a picture as float32 (y, x), with y upward and 1 at the brightest."""
    try:
        if path.suffix.lower() == ".npy":
            values = np.atleast_2d(np.squeeze(np.load(path))).astype(np.float32, casting="same_kind")
        else:
            with pillow.open(path) as opened:
                values = np.asarray(opened.convert("F"))[::-1]
                if opened.has_transparency_data:
                    values = values * np.asarray(opened.convert("RGBA").getchannel("A"))[::-1]
        if values.ndim != 2 or not np.isfinite(values).all() or not values.max() > 0:
            raise ValueError("it is not two-dimensional, is not finite, or is black all over")
    except (OSError, ValueError, TypeError, EOFError, pillow.DecompressionBombError) as error:
        raise InputError(
            f"Cannot use {path} as a phantom: {error}. "
            "Set simulator.image_file to a picture or a 2D .npy array."
        ) from error
    scaled: Array = np.ascontiguousarray(values / values.max(), np.float32)
    return scaled
