"""Build validated settings from presets, files and overrides, and save them."""

from collections.abc import Mapping
from functools import reduce
from pathlib import Path

from pydantic import ValidationError

from config.documents import Document, Overrides, as_document, merge, override, read_layers
from config.given import mark_edited, mark_given, with_regridding
from config.messages import explain
from config.preset_list import DEFAULT_PRESET
from config.settings import Settings
from recon.core.errors import InputError
from recon.files.outputs import atomic_output


def load(source: str | Path | Settings = DEFAULT_PRESET, *overrides: Overrides) -> Settings:
    """Load settings from a preset or a TOML file, and apply overrides.

    Parameters
    ----------
    source : str, Path or Settings, optional
        A preset's name, the path of a TOML file, or settings to start from.
    *overrides : mapping or iterable of str
        Values by dotted key, as in ``{"recon.method": "xspace"}``, or texts as after --set, as in
        ``["recon.method=xspace"]``. Later ones win.

    Returns
    -------
    Settings
        The validated settings. An unknown key or a bad value raises `InputError`.
    """
    if isinstance(source, Settings):
        return reduce(change, overrides, source)
    preset, own = read_layers(source)
    # An iterator of texts can be read only once.
    layers = [one if isinstance(one, Mapping | str) else list(one) for one in overrides]
    return mark_given(check(override(merge(preset, own), *layers), str(source)), own, *layers)


def change(settings: Settings, overrides: Overrides) -> Settings:
    """Return a validated copy of the settings with some keys changed.

    Parameters
    ----------
    settings : Settings
        The settings to start from.
    overrides : mapping or iterable of str
        As for `load`, such as ``{"recon.relative_lambda": 0.01}``. None restores a key's default.

    Returns
    -------
    Settings
        The copy. An unknown key or a bad value raises `InputError`.
    """
    before = as_document(settings)
    overrides = overrides if isinstance(overrides, Mapping | str) else list(overrides)
    document = override(before, overrides)
    if document.get("digitizer") == before["digitizer"]:
        # A script's own driver has no entry point by which its table could be checked again.
        document = document | {"digitizer": settings.digitizer}
    return mark_edited(with_regridding(check(document), overrides), settings)


def check(document: Document, name: str = "") -> Settings:
    """Validate a document. The message of any `InputError` begins with `name`."""
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        raise InputError((f"{name}: " if name else "") + explain(error, document)) from None


def dumps(settings: Settings) -> str:
    """Format settings as TOML.

    Parameters
    ----------
    settings : Settings
        The settings to format.

    Returns
    -------
    str
        TOML with every key that has a value, so that later changes to presets or defaults do not affect it.
    """
    import tomlkit

    return tomlkit.dumps(as_document(settings))


def save(settings: Settings, path: str | Path) -> None:
    """Write settings to a TOML file, as formatted by `dumps`.

    Parameters
    ----------
    settings : Settings
        The settings to save.
    path : str or Path
        The file. An existing one is replaced atomically, unless the settings name it as an input.
    """
    with atomic_output(Path(path), settings.input_files) as unfinished:
        unfinished.write_text(dumps(settings), "utf-8")
