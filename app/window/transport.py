"""The top row: Start, Single and Stop, preset and method, and where the frames come from."""

from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from app.loop import Phase, Status
from app.loop.status import Ending
from app.window import theme
from app.window.widgets import Choice, label, tip
from config import Settings
from recon.methods.registry import chosen_method, methods_for
from scanner_drivers.digitizer import Device, Origin

if TYPE_CHECKING:
    from app.window.main_window import MainWindow

_ORIGIN_COLOURS = {Origin.SIMULATION: theme.BLUE, Origin.REPLAY: theme.VIOLET, Origin.HARDWARE: "#ff8a30"}


def _captioned(caption: str, widget: QWidget) -> QWidget:
    holder, name = QWidget(), label(caption, "note")
    name.setFont(theme.small_font())
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(1)
    layout.addWidget(name)
    layout.addWidget(widget)
    return holder


class Transport:
    def __init__(self, window: "MainWindow", preset_box: Choice) -> None:
        self._window, self._runner = window, window.runner
        self._starts_itself = False
        self._shown: tuple[object, object] = (None, None)
        self._digitizer = self._runner.settings.digitizer
        self._device: Device | None = None
        """What last answered at the digitizer's address. The badge keeps to it while disconnected."""
        self._earlier_device: Device | None = None
        """The one of the earlier source, which the status names until it has been closed."""
        add = window.add_action
        self.start_action = add("Scanner", "Start", self.start, "F5", "Image until stopped", toolbar=True)
        self.single_action = add("Scanner", "Single", self._single, "F6", "Take one image", toolbar=True)
        self.stop_action = add(
            "Scanner", "Stop", window.stop, "F7", "Stop, whatever is going on; also Esc", toolbar=True
        )
        # Unlike F7, this leaves a dialog its own Esc.
        QShortcut(QKeySequence("Esc"), window).activated.connect(self.stop_action.trigger)
        for action in (self.start_action, self.single_action, self.stop_action):
            button = window.toolbar.widgetForAction(action)
            button.setObjectName(action.text().lower())
            button.setProperty("large", True)
            button.style().unpolish(button)
            button.style().polish(button)
        self.background_action = add(
            "Scanner", "Take background", self._runner.take_background, "Ctrl+B",
            "With the bore empty: measure what is to be subtracted from then on", toolbar=True,
        )  # fmt: skip
        window.menus["Scanner"].addSeparator()
        self.method = Choice()
        self.method.setFixedWidth(125)
        self.method.activated.connect(lambda: window.change({"recon.method": self.method.value()}))
        window.toolbar.addSeparator()
        window.toolbar.addWidget(_captioned("Preset", preset_box))
        window.toolbar.addWidget(_captioned("Method", self.method))
        window.toolbar.addSeparator()
        self.badge = label()
        self.badge.setObjectName("badge")
        self.badge.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.badge.setFixedSize(150, 40)
        window.settings_changed.connect(self._follow_settings)
        window.status_changed.connect(self._follow_status)
        window.stop_pressed.connect(self._stay_stopped)
        window.ticked.connect(self._start_if_ready)

    def finish(self) -> None:
        """After the tools have added their buttons."""
        gap = QWidget()
        gap.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self._window.toolbar.addWidget(gap)
        self._window.toolbar.addWidget(self.badge)

    def start(self) -> None:
        self._starts_itself, limit = False, self._window.frame_limit
        self._runner.start(limit and max(1, limit - self._runner.tally.acquired.count))

    def start_unless_hardware(self) -> None:
        """As soon as what the runner is doing now has ended well."""
        self._starts_itself = True
        self._start_if_ready()

    def _start_if_ready(self) -> None:
        if self._starts_itself and self._runner.wait(0):
            self._starts_itself, status = False, self._runner.status
            if status.origin is not Origin.HARDWARE and status.ending in (None, Ending.FINISHED):
                self.start()

    def _single(self) -> None:
        self._starts_itself = False
        self._runner.single()

    def _stay_stopped(self) -> None:
        self._starts_itself = False

    def _follow_settings(self, settings: Settings) -> None:
        self.method.offer(methods_for(settings.scanner))
        self.method.set_value(chosen_method(settings.scanner, settings.recon))
        self._follow_status(self._runner.status)

    def _follow_status(self, status: Status) -> None:
        is_free = not self._window.activity
        self.start_action.setEnabled(is_free)
        self.single_action.setEnabled(is_free)
        self.background_action.setEnabled(is_free and not self._runner.replay)
        self._show_origin(status)
        banner, (error, refusal) = self._window.banner, self._shown
        self._shown = status.error, status.refusal
        if status.error is not error:
            banner.clear("run")
            if status.error:
                banner.clear("preparation")
                banner.fault(status.error, "run")
        if status.refusal is not refusal:
            banner.clear("preparation")
            if status.refusal and status.refusal is not status.error:
                banner.fault(status.refusal, "preparation")
        button = self._window.toolbar.widgetForAction(self.start_action)
        if button.property("running") != (running := status.phase is Phase.IMAGING and not status.stop_heard):
            button.setProperty("running", running)
            button.style().polish(button)
            button.update()

    def _show_origin(self, status: Status) -> None:
        settings, replay = self._runner.settings, self._runner.replay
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
        if name != self.badge.text():
            self.badge.setText(name)
            colour = _ORIGIN_COLOURS[Origin.SIMULATION if is_emulated else status.origin]
            self.badge.setStyleSheet(
                f"#badge {{ background: {colour}; color: black; font: bold 13px; border-radius: 4px; }}"
            )
        self.badge.setToolTip(tip(detail))
