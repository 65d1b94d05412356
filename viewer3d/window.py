"""The viewer's window, for live volumes and saved ones alike."""

import time
from collections.abc import Callable

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QColor, QKeySequence, QPalette, QShortcut
from PySide6.QtWidgets import (
    QApplication,
    QFileDialog,
    QFrame,
    QGridLayout,
    QLabel,
    QMainWindow,
    QPushButton,
    QScrollArea,
    QWidget,
)

from viewer3d.controls import Controls
from viewer3d.pacing import DrawLimiter
from viewer3d.picture import Picture
from viewer3d.raycaster import Raycaster
from viewer3d.volume import Volume


def application() -> QApplication:
    """Return the QApplication, creating one with a dark palette if there is none."""
    if isinstance(existing := QApplication.instance(), QApplication):
        return existing
    created = QApplication(["fieldfree"])
    created.setStyle("Fusion")
    palette = QPalette(QColor("#2f353e"), QColor("#1e232a"))
    for role, colour in (
        (QPalette.ColorRole.Base, "#39414c"),
        (QPalette.ColorRole.Highlight, "#3d8bd9"),
        (QPalette.ColorRole.Accent, "#3d8bd9"),
    ):
        palette.setColor(role, QColor(colour))
    for role in (QPalette.ColorRole.WindowText, QPalette.ColorRole.ButtonText, QPalette.ColorRole.Text):
        palette.setColor(role, QColor("#dde3ea"))
        palette.setColor(QPalette.ColorGroup.Disabled, role, QColor("#737c88"))
    created.setPalette(palette)
    created.setStyleSheet("QPushButton:checked { background: #2d6cab; }")
    return created


class ViewerWindow(QMainWindow):
    """A window with the picture, its controls and a status bar."""

    def __init__(
        self,
        title: str,
        source: Callable[[], Volume | None],
        raycaster: Raycaster | None,
        duty: float = 1.0,
        footer: QWidget | None = None,
    ) -> None:
        """Create the window. `source` returns the next volume or None, polled only when a draw is due."""
        super().__init__()
        self.setWindowTitle(title)
        self.fault: Exception | None = None
        """The exception that closed the window, if any."""
        self._source = source
        self.picture = Picture(raycaster, DrawLimiter(duty))
        self.controls = Controls()
        self.controls.style_changed.connect(self.picture.set_style)
        self.controls.view_chosen.connect(self.picture.set_view)
        self.controls.screenshot.clicked.connect(self._save_screenshot)
        self.picture.turned.connect(self.controls.leave_view)

        panel = QScrollArea()
        panel.setWidget(self.controls)
        panel.setWidgetResizable(True)
        panel.setFrameShape(QFrame.Shape.NoFrame)
        panel.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        panel.setFixedWidth(self.fontMetrics().horizontalAdvance("0") * 35)
        self.setCentralWidget(QWidget())
        layout = QGridLayout(self.centralWidget())
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.picture, 0, 0)
        layout.addWidget(panel, 0, 1, 2, 1)
        layout.setRowStretch(0, 1)
        if footer is not None:
            layout.addWidget(footer, 1, 0)
        self._hint, self._grid = QLabel(), QLabel()
        self._hint.setMinimumWidth(1)
        self.statusBar().addWidget(self._hint, 1)
        self.statusBar().addPermanentWidget(self._grid)
        # It opens by itself, so it keeps off the top of the screen, where the console has Stop.
        room = self.screen().availableGeometry().adjusted(0, 150, -8, -8)
        width, height = min(1020, room.width()), min(660, room.height())
        self.setGeometry(room.right() + 1 - width, room.bottom() + 1 - height, width, height)
        self.picture.setFocus()

        self._timer = QTimer(self, interval=15)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    def add_stop(self, stop: Callable[[], object]) -> None:
        """Add a button that stops the scanner. F7 and Esc press it, and F7 also does so from a dialog."""
        button = QPushButton("Stop the scanner")
        button.setToolTip("F7 or Esc")
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        button.setStyleSheet("background: #9c2f2e; font-weight: bold;")
        button.clicked.connect(lambda: stop())
        self.statusBar().addPermanentWidget(button)
        QShortcut(QKeySequence("Esc"), self).activated.connect(stop)
        anywhere = QShortcut(QKeySequence("F7"), self)
        anywhere.setContext(Qt.ShortcutContext.ApplicationShortcut)
        anywhere.activated.connect(stop)

    def _tick(self) -> None:
        if time.monotonic() < self.picture.pacer.next_draw_s or self.isMinimized():
            return
        try:
            if (volume := self._source()) is not None:
                self.picture.set_volume(volume)
                self.controls.follow(volume)
                self._describe(volume)
            self.picture.draw_if_due()
        except Exception as error:
            # Qt would print it and go on, leaving an old picture that looks live.
            self.fault = error
            self.close()

    def _describe(self, volume: Volume) -> None:
        box = volume.box
        axes = [axis for axis in range(3) if axis != box.thin_axis]
        times = " \N{MULTIPLICATION SIGN} "
        text = times.join(str(box.counts[axis]) for axis in axes) + " voxels"
        if box.unit == "mm":
            text += ", " + times.join(f"{box.size[axis]:.4g}" for axis in axes) + " mm"
        self._grid.setText(text)
        drag = "Drag to turn, Shift-drag to move" if box.thin_axis is None else "Drag to move"
        self._hint.setText(f" {drag}, scroll to zoom, double-click to fit")

    def _save_screenshot(self) -> None:
        # The picture is the one on show at the press, however long the choice of a name takes.
        image = self.picture.compose()
        dialog = QFileDialog(self, "Save screenshot", "", "PNG picture (*.png)")
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("png")
        dialog.selectFile(time.strftime("fieldfree-%Y%m%d-%H%M%S.png"))
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)

        def save(path: str) -> None:
            failure = f"Could not write {path}. Choose another folder, or a name that ends in .png."
            self.statusBar().showMessage(f"Saved {path}" if image.save(path) else failure, 15_000)

        dialog.fileSelected.connect(save)
        dialog.show()  # Not modal, which would block the keys that stop the scanner.

    def closeEvent(self, event: QCloseEvent) -> None:
        """Stop polling for volumes."""
        self._timer.stop()
        super().closeEvent(event)
