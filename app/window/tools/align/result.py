"""The alignment guide's result: before and after side by side, the changes, and each place's error."""

from collections.abc import Iterable, Sequence

from PySide6.QtWidgets import QHBoxLayout, QHeaderView, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from app.window.tools.align.pages import PlaceMarks
from app.window.widgets import theme
from app.window.widgets.image_view import ImageView
from app.workflows.align import Aligned
from app.workflows.alignment_guide import Comparison
from recon.alignment.changes import shown_figure


def _table(*headings: str) -> QTreeWidget:
    table = QTreeWidget()
    table.setRootIsDecorated(False)
    table.setAlternatingRowColors(True)
    table.setHeaderLabels(headings)
    table.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    return table


def _show_rows(table: QTreeWidget, rows: Iterable[Sequence[str]]) -> None:
    table.clear()
    table.addTopLevelItems([QTreeWidgetItem(list(texts)) for texts in rows])


class ResultPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.before, self.after = (ImageView(title, colour_bar=False) for title in ("Before", "After"))
        self._marks = PlaceMarks(self.before.plot), PlaceMarks(self.after.plot)
        self.changes = _table("Changed", "Before", "After")
        self.places = _table("Scan", "Error", "Residual")
        images, tables, layout = QHBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        images.addWidget(self.before, 1)
        images.addWidget(self.after, 1)
        tables.addWidget(self.changes, 2)
        tables.addWidget(self.places, 1)
        layout.addLayout(images, 5)
        layout.addLayout(tables, 4)

    def show_result(self, aligned: Aligned, comparison: Comparison | str) -> None:
        """`comparison` is the pair of images, or the reason why there is none."""
        places = sorted(aligned.places, key=lambda place: place.name)
        _show_rows(
            self.changes,
            (
                (one.name, *(f"{shown_figure(value)} {one.unit}" for value in (one.before, one.after)))
                for one in aligned.changes
            ),
        )
        rows = [(one.name, f"{1e3 * one.error_m:.2f} mm", f"{one.residual:.1%}") for one in places]
        _show_rows(self.places, [*rows, ("All", "", f"{aligned.residual:.1%}")])
        if isinstance(comparison, str):
            self.before.clear(comparison)
            self.after.clear(comparison)
        else:
            caption = "All scans together. Rings mark the given places."
            self.before.show_image(comparison.before, comparison.before_grid, caption=caption)
            self.after.show_image(comparison.after, comparison.after_grid, caption=caption)
        for view, marks in zip((self.before, self.after), self._marks, strict=True):
            given_m = [place.given_m for place in places] if view.plane else []
            marks.show(given_m, view.plane.axes if view.plane else (0, 1), [theme.GREEN] * len(given_m))
