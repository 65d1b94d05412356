"""Tells the [recon] settings that a user chose from those that came with a preset or a saved file.

Only the chosen ones draw a warning when they have no effect.
"""

from collections.abc import Mapping

from config.documents import Document, Overrides, override
from config.settings import Settings
from recon.core.model import flattened
from recon.methods.registry import unused_settings
from recon.methods.settings import ReconSettings

# A file with all of these tables was saved by fieldfree, not written by hand.
_SAVED_TABLES = {
    "corrections",
    "gridding",
    "matrix",
    "inversion",
    "solver",
    "patches",
    "line",
    "mri",
    "files",
}
_GRID_KEYS = ("recon.matrix.voxels", "recon.matrix.extent_m", "recon.matrix.center_m")


def with_regridding(settings: Settings, *overrides: Overrides) -> Settings:
    """Turn recon.matrix.regrid on if the overrides give a measured matrix a grid, and not that switch.

    The same keys in a preset, a file or a recording may be meant for a simulated matrix, and do not.
    """
    matrix = settings.recon.matrix
    if matrix.file is None or matrix.regrid:
        return settings
    typed = flattened(override({}, *overrides))
    if "recon.matrix.regrid" in typed or not any(typed.get(key) for key in _GRID_KEYS):
        return settings
    return settings.replace(recon=settings.recon.replace(matrix=matrix.replace(regrid=True)))


def mark_given(settings: Settings, own: Document, *overrides: Overrides) -> Settings:
    """Return the settings, with the keys of the user's file `own` and of the overrides marked as chosen."""
    settings = with_regridding(settings, *overrides)
    typed: dict[str, object] = {}
    for layer in (own, *(override({}, one) for one in overrides)):
        table = layer.get("recon")
        if isinstance(table, Mapping) and not table.keys() >= _SAVED_TABLES:
            typed |= flattened(table)
    if str(typed.get("relative_lambda")).strip().lower() == "auto":
        typed["automatic_lambda"] = typed.pop("relative_lambda")
    values, changed = flattened(settings.recon), settings.recon.changed_from(ReconSettings())
    # An unchanged switch or a removed value does not count as a choice.
    given = (
        key
        for key in typed
        if key in changed or (values.get(key) not in (None, ()) and not isinstance(values[key], bool))
    )
    return settings.replace(recon=settings.recon.with_given_keys(given))


def mark_edited(settings: Settings, earlier: Settings) -> Settings:
    """Return the settings, with the keys that differ from the earlier settings marked as chosen.

    Keys that the earlier method used are not marked, so that switching methods draws no warning.
    """
    edited = settings.recon.changed_from(earlier.recon)
    still_unused = unused_settings(earlier.scanner, earlier.recon).keys() - edited
    given = still_unused | edited & settings.recon.changed_from(ReconSettings())
    return settings.replace(recon=settings.recon.with_given_keys(given))
