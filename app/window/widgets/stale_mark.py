"""The NOT LIVE mark across an image, so that nobody steers by a frozen picture."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QWidget

from app.window.widgets import theme


class StaleMark(QLabel):
    def __init__(self, image: QWidget, top: int = 4) -> None:
        super().__init__(image)
        self._image, self._top = image, top
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet(f"background: {theme.AMBER}; color: black; font-weight: bold; padding: 3px 12px;")
        self.hide()

    def say(self, text: str) -> None:
        self.setText(text)
        self.setVisible(bool(text))
        if text:
            self.adjustSize()
            self.move((self._image.width() - self.width()) // 2, self._top)
            self.raise_()
