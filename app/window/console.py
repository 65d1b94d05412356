"""Puts the console's parts into the window."""

from typing import TYPE_CHECKING

from PySide6.QtWidgets import QWidget

from app.window.image_view import ImageView

if TYPE_CHECKING:
    from app.window.main_window import MainWindow


class Console:
    def __init__(self, window: "MainWindow", source: str | None) -> None:
        runner = window.runner
        window.add_action("Scanner", "Start", runner.start, "F5", toolbar=True)
        window.add_action("Scanner", "Single", runner.single, "F6", toolbar=True)
        window.add_action("Scanner", "Stop", runner.stop, "Esc", toolbar=True)
        self.view = view = ImageView()
        window.add_pane("Image", view, "centre", True)
        for place in ("left", "right", "lower right", "bottom left", "bottom"):
            window.add_pane(place, QWidget(), place, True)
        window.snapshot_shown.connect(lambda snapshot: view.show_image(snapshot.image, snapshot.grid))

    def finish(self) -> None:
        window = self.view.window()
        window.setWindowTitle("fieldfree")
