"""Edits of several settings that take effect together, and the form for any one table."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from PySide6.QtCore import QObject, Signal, SignalInstance
from PySide6.QtWidgets import QPushButton, QWidget

from app.loop import Runner
from app.window.widgets.basic import column, label
from app.window.widgets.fields import ChoiceField, TextField
from app.window.widgets.settings_form import SettingsForm, plain_keys
from config import Settings
from config.documents import Document, as_document, override
from config.given import mark_edited
from config.loading import check
from config.schema import Keys, fields, kinds_of, table_type
from recon.core.errors import InputError
from recon.core.model import Model, resolve


class Draft(QObject):
    """Edits that wait for Apply. Only edited keys are kept, so changes made elsewhere are not undone."""

    changed = Signal()

    def __init__(
        self,
        runner: Runner,
        apply: Callable[[Settings], None],
        settings_changed: SignalInstance,
        parent: QObject,
        is_described: bool = False,
    ) -> None:
        super().__init__(parent)
        self._runner, self._apply, self.is_described = runner, apply, is_described
        self._edits: dict[str, Any] = {}
        self.forms: list[TableForm] = []
        self.problem = label(role="problem", wraps=True)
        self.apply_button, self.revert_button = QPushButton("Apply"), QPushButton("Revert")
        for button, work in ((self.apply_button, self.apply), (self.revert_button, self.revert)):
            button.setAutoDefault(False)
            button.clicked.connect(work)
        self.complain("")
        settings_changed.connect(self.changed)

    @property
    def document(self) -> Document:
        return override(as_document(self._runner.settings), self._edits)

    def edit(self, key: str, value: Any) -> None:
        if key.endswith(".kind"):
            table = key.removesuffix("kind")
            self._edits = {other: kept for other, kept in self._edits.items() if not other.startswith(table)}
        self._edits[key] = value
        self.complain("")
        self.changed.emit()

    def complain(self, text: str) -> None:
        self.problem.setText(text)
        self.problem.setVisible(bool(text))
        self.revert_button.setEnabled(bool(self._edits or text))

    def apply(self) -> bool:
        try:
            for form in self.forms:
                form.commit()
            settings = mark_edited(check(self.document), self._runner.settings)
        except InputError as error:
            self.complain(str(error))
            return False
        if settings != self._runner.settings:
            self._apply(settings)
        self.revert()
        return True

    def revert(self) -> None:
        self._edits = {}
        self.complain("")
        self.changed.emit()


class TableForm(QWidget):
    """A form for one table of a draft. Where `kind` picks the table's type, the rows follow it."""

    def __init__(self, draft: Draft, table: Keys, keys: Mapping[str, str | None] | None = None) -> None:
        super().__init__()
        self._draft, self._table, self._keys = draft, table, keys
        self._model: type[Model] | None = None
        self.form: SettingsForm | None = None
        self.kind: ChoiceField | None = None
        self._layout = column(self)
        draft.forms.append(self)
        draft.changed.connect(self._show)
        self._show()

    def commit(self) -> None:
        """Add text that is still being typed to the draft. Raises InputError if it cannot be read."""
        if self.form:
            self.form.values()
            for field in list(self.form.fields.values()):
                if isinstance(field, TextField):
                    field.commit()

    def _show(self) -> None:
        document = self._draft.document
        values = reduce(lambda table, name: table.get(name, {}), self._table, document)
        if kinds := kinds_of(self._table):
            model = resolve(kinds[values["kind"]])
        else:
            info = dict(fields(document, Settings)).get(self._table)
            model = info and table_type(info)
        if model and model is not self._model:
            self._build(model, kinds)
        if self.form:
            self.form.show_values(values)
        if self.kind:
            self.kind.set_value(values["kind"])

    def _build(self, model: type[Model], kinds: Mapping[str, str]) -> None:
        if self.form:
            self.form.hide()
            self.form.deleteLater()
        prefix = ".".join(self._table)
        self._model, self.form = model, SettingsForm(model, self._keys or plain_keys(model), prefix)
        self.form.edited.connect(lambda key, value: self._draft.edit(f"{prefix}.{key}", value))
        self.form.refused.connect(self._draft.complain)
        if self._draft.is_described:
            self.form.add_descriptions()
        if kinds:
            self.kind = kind = ChoiceField({name: name for name in kinds})
            kind.edited.connect(lambda name: self._draft.edit(f"{prefix}.kind", name))
            self.form.rows.insertRow(0, "Kind", kind)
        self._layout.addWidget(self.form)
