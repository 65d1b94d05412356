"""From presets, files and overrides to checked settings, and back to a file."""

from collections.abc import Mapping
from functools import reduce
from pathlib import Path

from pydantic import ValidationError

from config.documents import Document, Overrides, as_document, merge, override, read_layers
from config.given import mark_edited, mark_given
from config.messages import explain
from config.preset_list import DEFAULT_PRESET
from config.settings import Settings
from recon.core.errors import InputError
from recon.files.outputs import atomic_output


def load(source: str | Path | Settings = DEFAULT_PRESET, *overrides: Overrides) -> Settings:
    """A preset by name or a TOML file, with overrides such as ["recon.method=xspace"] laid over it."""
    if isinstance(source, Settings):
        return reduce(change, overrides, source)
    preset, own = read_layers(source)
    # An iterator of texts can be read only once.
    layers = [one if isinstance(one, Mapping | str) else list(one) for one in overrides]
    return mark_given(check(override(merge(preset, own), *layers), str(source)), own, *layers)


def change(settings: Settings, overrides: Overrides) -> Settings:
    """A checked copy with some keys changed, such as {"recon.relative_lambda": 0.01}."""
    before = as_document(settings)
    document = override(before, overrides)
    if document.get("digitizer") == before["digitizer"]:
        # A script's own driver has no entry point by which its table could be checked again.
        document = document | {"digitizer": settings.digitizer}
    return mark_edited(check(document), settings)


def check(document: Document, name: str = "") -> Settings:
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        raise InputError((f"{name}: " if name else "") + explain(error, document)) from None


def dumps(settings: Settings) -> str:
    """TOML with every key, so that it means the same whatever becomes of presets and defaults."""
    import tomlkit

    return tomlkit.dumps(as_document(settings))


def save(settings: Settings, path: str | Path) -> None:
    with atomic_output(Path(path), settings.input_files) as unfinished:
        unfinished.write_text(dumps(settings), "utf-8")
