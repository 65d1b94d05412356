"""The badge and the window's title, which say where the frames come from."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from app.window.widgets import theme
from app.window.widgets.basic import show_styled, tip
from app.window.workbench import Workbench
from scanner_drivers.digitizer import Device, Origin

ORDER = 90
_ORIGIN_COLOURS = {Origin.SIMULATION: theme.BLUE, Origin.REPLAY: theme.VIOLET, Origin.HARDWARE: "#ff8a30"}


class SourceBadge(QLabel):
    def __init__(self, window: Workbench) -> None:
        super().__init__()
        self._window, self._runner = window, window.runner
        self._digitizer = self._runner.settings.digitizer
        self._device: Device | None = None
        """What last answered at the digitizer's address. The badge keeps to it while disconnected."""
        self._earlier_device: Device | None = None
        """The one of the earlier source, which the status names until it has been closed."""
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setFixedSize(106, 40)
        self.setWordWrap(True)
        window.settings_changed.connect(self._follow)
        window.status_changed.connect(self._follow)

    def _follow(self) -> None:
        settings, replay, status = self._runner.settings, self._runner.replay, self._runner.status
        if settings.digitizer != self._digitizer or status.origin is not Origin.HARDWARE:
            self._digitizer, self._device, self._earlier_device = settings.digitizer, None, status.device
        device = None if status.device is self._earlier_device else status.device
        self._device = device or self._device
        is_emulated = self._device and self._device.simulated
        name = "EMULATED DEVICE" if is_emulated else status.origin.value.upper()
        detail = replay.scan.path.name if replay else settings.scanner.name
        if status.origin is Origin.HARDWARE:
            detail = device.name if device else f"{settings.digitizer.kind}, not connected"
        self._window.setWindowTitle(" \u2013 ".join(filter(None, [detail, name.lower(), "fieldfree"])))
        colour = _ORIGIN_COLOURS[Origin.SIMULATION if is_emulated else status.origin]
        show_styled(self, name, f"background: {colour}; color: black; font: bold 13px; border-radius: 4px;")
        self.setToolTip(tip(detail))


def install(window: Workbench) -> None:
    # Next to the drive lamp, since a narrow window drops the row's last items.
    window.toolbar.insertWidget(window.action("Take background"), SourceBadge(window))
