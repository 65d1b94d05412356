"""Parse and merge documents: settings as nested dictionaries, before validation."""

import difflib
import tomllib
from collections.abc import Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, get_origin

from pydantic.fields import FieldInfo

from config.preset_list import preset_path, presets
from config.schema import fields
from config.settings import FORMAT_VERSION, Settings
from recon.core.errors import InputError
from recon.files.text import read_text

Document = dict[str, Any]
Overrides = Iterable[str] | Mapping[str, Any]
"""Texts "key=value", as after --set, or values by dotted key. An empty value means the default."""


def parse(text: str, name: str) -> Document:
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{name} is not valid TOML: {error}. Text needs straight quotes, a Windows path single ones "
            "('C:\\data'), and a number a decimal point."
        ) from error
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{name} has format_version {version}, from a newer fieldfree. Upgrade to open it.")
    return document


def as_document(settings: Settings) -> Document:
    return settings.model_dump(mode="json", exclude_none=True)


def source_name(source: str | Path | Settings | None) -> str:
    """Return a configuration's name for messages, or an empty string for a `Settings` object."""
    return str(source) if isinstance(source, str | Path) else ""


def read_layers(source: str | Path | Settings) -> tuple[Document, Document]:
    """Return the document of the preset, and that of the user's file with its paths made absolute."""
    if isinstance(source, Settings):
        return {}, as_document(source) | {"digitizer": None}
    if isinstance(source, str) and source in presets():
        return _preset(source), {}
    path = Path(source).expanduser()
    if not path.exists() and not path.suffix:
        raise InputError(f"'{source}' is neither a preset nor a file. {_preset_hint(str(source))}")
    own = parse(read_text(path), str(path))
    name = own.pop("preset", None)
    if name is not None and (not isinstance(name, str) or name not in presets()):
        raise InputError(f"{path}: preset is {name!r}. {_preset_hint(str(name))}")
    base = _preset(name) if name else {}
    _anchor_paths(own, merge(base, own), path.parent)
    return base, own


def _preset(name: str) -> Document:
    document = parse(read_text(preset_path(name)), name)
    return merge(_preset(document.pop("preset")), document) if "preset" in document else document


def _preset_hint(name: str) -> str:
    nearest = difflib.get_close_matches(name.lower(), presets(), 1)
    return (f"Did you mean {nearest[0]}? " if nearest else "") + f"The presets are: {', '.join(presets())}."


def _anchor_paths(own: Document, whole: Document, folder: Path) -> None:
    def anchored(value: Any) -> Any:
        if isinstance(value, list):
            return [anchored(item) for item in value]
        return str((folder / Path(value).expanduser()).absolute()) if isinstance(value, str) else value

    for (*tables, name), field in fields(whole):
        table: Any = own
        for key in tables:
            table = table.get(key) if isinstance(table, dict) else None
        if isinstance(table, dict) and name in table and "Path" in str(field.annotation):
            table[name] = anchored(_listed(table[name], field))


def _listed(value: Any, field: FieldInfo | None) -> Any:
    """Wrap a single file name in a list if the key takes several files."""
    takes_files = field and get_origin(field.annotation) is tuple and "Path" in str(field.annotation)
    return [value] if takes_files and isinstance(value, str) else value


def merge(*layers: Mapping[str, Any]) -> Document:
    """Merge documents, with later ones winning. A table of another `kind` is replaced; None removes a key."""
    merged: Document = {}
    for layer in layers:
        for key, value in layer.items():
            below = merged.get(key)
            if value is None:
                merged.pop(key, None)
            elif not isinstance(value, Mapping):
                merged[key] = value
            elif isinstance(below, dict) and value.get("kind", below.get("kind")) == below.get("kind"):
                merged[key] = merge(below, value)
            else:
                merged[key] = merge(value)
    return merged


def override(document: Document, *layers: Overrides) -> Document:
    return reduce(_override, layers, document)


def _override(document: Document, overrides: Overrides) -> Document:
    if isinstance(overrides, Mapping):
        pairs = list(overrides.items())
    else:
        pairs = [_split(text) for text in ([overrides] if isinstance(overrides, str) else overrides)]
    # A kind goes first, since it decides which other keys its table has.
    for key, value in sorted(pairs, key=lambda pair: not pair[0].endswith(".kind")):
        keys = tuple(key.split("."))
        if not isinstance(overrides, Mapping):
            field = dict(fields(document)).get(keys)
            value = _listed(_typed(value, keeps_text=bool(field and field.annotation is str)), field)
        document = merge(document, reduce(lambda inner, name: {name: inner}, reversed(keys), value))
    return document


def _split(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(
            f"--set {text} lacks a key or a value. Write KEY=VALUE, such as recon.method=xspace."
        )
    return key.strip(), value.strip()


def _typed(text: str, keeps_text: bool) -> Any:
    """Parse a TOML value. Shells strip quotes, so anything else is taken as text or a list of texts."""
    if not text:
        return None
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        is_list = text.startswith("[") and text.endswith("]") and not keeps_text
        return [item.strip() for item in text[1:-1].split(",")] if is_list else text
    return text if keeps_text and not isinstance(value, str) else value
