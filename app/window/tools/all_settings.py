"""The All settings dialog, which edits every table of the configuration."""

from functools import cache

from PySide6.QtWidgets import (
    QDialog,
    QHBoxLayout,
    QLineEdit,
    QListWidget,
    QPushButton,
    QStackedWidget,
    QVBoxLayout,
)

from app.window.widgets.basic import bring_up, row, scrolling
from app.window.widgets.draft import Draft, TableForm
from app.window.workbench import Workbench
from config.schema import Keys, fields, table_type

ORDER = 90


class AllSettings(QDialog):
    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        self.setWindowTitle("All settings")
        self.resize(760, 600)
        self.draft = Draft(window.runner, window.apply, window.settings_changed, self, is_described=True)
        self.pages: dict[Keys, TableForm] = {}
        self._tables: list[Keys] = []
        self.search, self.tables, self._stack = QLineEdit(), QListWidget(), QStackedWidget()
        self.search.setPlaceholderText("Find a setting")
        self.tables.setFixedWidth(220)
        self.search.setFixedWidth(220)
        close = QPushButton("Close", autoDefault=False)
        left, middle, layout = QVBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        left.addWidget(self.search)
        left.addWidget(self.tables)
        middle.addLayout(left)
        middle.addWidget(self._stack, 1)
        layout.addLayout(middle, 1)
        layout.addWidget(self.draft.problem)
        layout.addLayout(row(None, self.draft.revert_button, self.draft.apply_button, close))
        close.clicked.connect(self.reject)
        self.rejected.connect(self.draft.revert)
        self.tables.currentRowChanged.connect(self._open)
        self.search.textChanged.connect(self._filter)
        self.draft.changed.connect(self._list)
        self._list()

    def _list(self) -> None:
        tables = [keys for keys, info in fields(self.draft.document) if table_type(info)]
        if tables != self._tables:
            chosen = self._tables[self.tables.currentRow()] if self._tables else None
            self.tables.clear()
            self._tables = tables
            self.tables.addItems([".".join(keys) for keys in tables])
            self.tables.setCurrentRow(tables.index(chosen) if chosen in tables else 0)

    def _open(self, number: int) -> None:
        if number < 0:
            return
        table = self._tables[number]
        if table not in self.pages:
            self.pages[table] = TableForm(self.draft, table)
            self._stack.addWidget(scrolling(self.pages[table]))
        self._stack.setCurrentIndex(list(self.pages).index(table))

    def _filter(self, text: str) -> None:
        words = text.lower().split()
        found = {
            keys[:-1]
            for keys, info in fields(self.draft.document)
            if all(word in f"{'.'.join(keys)} {info.description or ''}".lower() for word in words)
        }
        for number, table in enumerate(self._tables):
            self.tables.setRowHidden(number, table not in found)
        numbers = [number for number, table in enumerate(self._tables) if table in found]
        if numbers and self.tables.currentRow() not in numbers:
            self.tables.setCurrentRow(numbers[0])


def install(window: Workbench) -> None:
    dialog = cache(lambda: AllSettings(window))
    window.menus["Scanner"].addSeparator()
    window.add_action("Scanner", "All settings…", lambda: bring_up(dialog()), "Ctrl+,")
