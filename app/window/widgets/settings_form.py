"""A form that is generated from a settings type, so that a new setting needs no code here."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, cast, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFormLayout, QWidget

from app.window.model.quantities import split_unit
from app.window.widgets import fields
from app.window.widgets.basic import form_layout, label, tip
from config.documents import Document, override
from config.schema import dotted, table_type
from recon.core.errors import InputError
from recon.core.model import Model


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [option for part in get_args(annotation) for option in _alternatives(part)]
    return [annotation]


def field_for(key: str, info: FieldInfo) -> fields.Field:
    """The editor that suits a setting's type."""
    name, unit = split_unit(key)
    options = _alternatives(info.annotation)
    optional, kinds = NoneType in options, [option for option in options if option is not NoneType]
    kind = kinds[0] if len(kinds) == 1 else None
    if kind is bool and not optional:
        return fields.SwitchField()
    if kind is bool or get_origin(kind) is Literal:
        choices = {True: "yes", False: "no"} if kind is bool else {one: str(one) for one in get_args(kind)}
        return fields.ChoiceField({None: "automatic", **choices} if optional else choices)
    if kind in (int, float):
        return fields.QuantityField(unit, whole=kind is int, optional=optional)
    if kind is Path:
        return fields.PathField(name, folder=key.endswith("folder"))
    if kind is str:
        return fields.TextField()
    if get_origin(kind) is tuple:
        items = {item for part in get_args(kind) if part is not ... for item in _alternatives(part)}
        item = items.pop() if len(items) == 1 else None
        item = type(get_args(item)[0]) if get_origin(item) is Literal else item
        if item is Path:
            return fields.PathField(name, many=True)
        if item in (int, float, str):
            return fields.ListField(item, unit)
    return fields.NestedField(unit)


def plain_keys(model: type[Model]) -> list[str]:
    """List a settings type's keys, leaving out its sub-tables and a `kind` that only names the type."""
    return [
        name
        for name, info in model.model_fields.items()
        if not table_type(info)
        and name != "format_version"
        and (name != "kind" or len(get_args(info.annotation)) > 1)
    ]


class SettingsForm(QWidget):
    """Edits a table of settings or, given their type, starts from the defaults.

    `keys` picks and orders the rows, and may be dotted. As a mapping it also gives their labels, and a
    key with the label None is a heading. `table` is the dotted name that tool tips put before the keys.
    """

    edited = Signal(str, object)
    refused = Signal(str)

    def __init__(
        self,
        settings: Model | type[Model],
        keys: Iterable[str] | Mapping[str, str | None] | None = None,
        table: str = "",
    ) -> None:
        super().__init__()
        self._model = settings if isinstance(settings, type) else type(settings)
        self._document: Document = {}
        self._prefix = table and f"{table}."
        self.fields: dict[str, fields.Field] = {}
        self._defaults: dict[str, Any] = {}
        self._descriptions: dict[str, str] = {}
        self.rows = form_layout(self, {})
        self.rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for key in plain_keys(self._model) if keys is None else keys:
            text = keys[key] if isinstance(keys, Mapping) else ""
            if text is None:
                self.rows.addRow(label(key, "heading"))
            else:
                self._add(key, _describe(settings, key), text or split_unit(key)[0])
        self.show_values({} if isinstance(settings, type) else settings)

    def show_values(self, settings: Model | Mapping[str, Any]) -> None:
        is_model = isinstance(settings, Model)
        self._document = settings.model_dump(exclude_none=True) if is_model else dict(settings)  # type: ignore[union-attr]
        for key, field in self.fields.items():
            value: Any = self._document
            for name in key.split("."):
                value = value.get(name) if isinstance(value, Mapping) else None
            field.set_value(self._defaults[key] if value is None else value)

    def values(self) -> dict[str, Any]:
        """What the fields hold, by key. Raises InputError for text that cannot be read."""
        values = {}
        for key, field in self.fields.items():
            try:
                values[key] = field.value()
            except InputError as error:
                raise InputError(f"{field.accessibleName()}: {error}") from None
        return values

    def value(self) -> Any:
        """The checked settings, of the type that the form was made from. Raises InputError."""
        try:
            return self._model.model_validate(override(self._document, self.values()))
        except ValidationError as error:
            lines = [
                f"{dotted(problem['loc']) or 'Settings'}: {problem['msg'].removeprefix('Value error, ')}."
                for problem in error.errors()
            ]
            raise InputError("\n".join(lines)) from None

    def add_descriptions(self) -> None:
        """Add each setting's description under its field."""
        for key, field in self.fields.items():
            note = label(self._descriptions[key], "note", wraps=True)
            note.setContentsMargins(0, 0, 0, 6)
            self.rows.insertRow(cast(tuple[int, object], self.rows.getWidgetPosition(field))[0] + 1, note)

    def _add(self, key: str, info: FieldInfo, text: str) -> None:
        self.fields[key] = field = field_for(key, info)
        self._defaults[key] = None if info.is_required() else info.get_default(call_default_factory=True)
        self._descriptions[key] = info.description or ""
        field.setObjectName(key)
        field.setAccessibleName(text)
        hint = " Degrees may be typed too, as in 90 deg." * key.endswith("_rad")
        field.setToolTip(tip(f"{info.description or text}{hint}\n\n{self._prefix}{key}"))
        field.edited.connect(lambda value: self.edited.emit(key, value))
        if isinstance(field, fields.TextField):
            field.refused.connect(lambda message: self.refused.emit(f"{text}: {message}"))
        if isinstance(field, fields.SwitchField):
            field.setText(text)
            self.rows.addRow(field)
        else:
            name = label(text)
            name.setToolTip(field.toolTip())
            self.rows.addRow(name, field)


def _describe(settings: Model | type[Model], key: str) -> FieldInfo:
    table: Any = settings
    *tables, name = key.split(".")
    for inner in tables:
        table = getattr(table, inner) if isinstance(table, Model) else table_type(table.model_fields[inner])
    info: FieldInfo = (type(table) if isinstance(table, Model) else table).model_fields[name]
    return info
