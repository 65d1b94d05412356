"""Look up the settings type and field that a dotted key refers to."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic.fields import FieldInfo

from config.settings import Settings
from recon.core.model import Model, resolve
from recon.scanner.kinds import TRAJECTORIES
from scanner_drivers.interlock.settings import switch_kinds, thermometer_kinds
from scanner_drivers.kinds import digitizer_kinds

Keys = tuple[str, ...]


def kinds_of(table: Keys) -> Mapping[str, str]:
    """Return the types that a table's `kind` can select."""
    if table == ("digitizer",):
        return digitizer_kinds()
    if table == ("interlock", "switches"):
        return switch_kinds()
    if table == ("interlock", "thermometers"):
        return thermometer_kinds()
    return TRAJECTORIES if table == ("scanner", "trajectory") else {}


def table_type(field: FieldInfo) -> type[Model] | None:
    annotation = field.annotation
    return annotation if isinstance(annotation, type) and issubclass(annotation, Model) else None


def fields(
    document: Mapping[str, Any], model: type[Model] = Settings, table: Keys = ()
) -> Iterator[tuple[Keys, FieldInfo]]:
    """Every key that this document may have, tables included."""
    with suppress(KeyError, TypeError):
        model = resolve(kinds_of(table)[document["kind"]])
    for name, field in model.model_fields.items():
        yield (*table, name), field
        if inner := table_type(field):
            part = document.get(name)
            yield from fields(part if isinstance(part, Mapping) else {}, inner, (*table, name))


def dotted(keys: Sequence[object]) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
