"""Plays a series of saved images or volumes."""

import signal
import time
from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QDoubleSpinBox, QHBoxLayout, QLabel, QPushButton, QSlider, QWidget

from viewer3d.raycaster import Raycaster
from viewer3d.volume import Volume, automatic_levels
from viewer3d.window import ViewerWindow, application

SURVEY_VOXELS = 50_000_000
SURVEY_FRAMES = 500


class TimeSlider(QWidget):
    """The time slider. Playing follows the clock, and skips the frames that there is no time to draw."""

    def __init__(self, frames: int, rate_hz: float) -> None:
        super().__init__()
        self.play = QPushButton("Play")
        self.play.setCheckable(True)
        self.play.setToolTip("Play or pause (Space)")
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, frames - 1)
        self.slider.setToolTip("Step with the left and right arrow keys")
        self.slider.setAccessibleName("Frame")
        self.rate = QDoubleSpinBox(decimals=1, minimum=0.1, maximum=10_000)
        self.rate.setKeyboardTracking(False)
        self.rate.setValue(rate_hz)
        self.rate.setAccessibleName("Frames a second")
        layout = QHBoxLayout(self)
        for widget in (self.play, self.slider, self.rate, QLabel("frames/s")):
            layout.addWidget(widget)
        self._since_s, self._from_frame = 0.0, 0
        self.play.toggled.connect(lambda playing: self.play.setText("Pause" if playing else "Play"))
        for change in (self.play.toggled, self.slider.valueChanged, self.rate.valueChanged):
            change.connect(self._restart_clock)
        self.slider.sliderPressed.connect(lambda: self.play.setChecked(False))
        QShortcut(QKeySequence("Space"), self).activated.connect(self.play.toggle)
        QShortcut(QKeySequence("Left"), self).activated.connect(lambda: self._step(-1))
        QShortcut(QKeySequence("Right"), self).activated.connect(lambda: self._step(1))

    def advance(self) -> int:
        """Move the slider if playing, and return the frame to show now."""
        if self.play.isChecked():
            frame = self._from_frame + int((time.monotonic() - self._since_s) * self.rate.value())
            with QSignalBlocker(self.slider):
                self.slider.setValue(frame % (self.slider.maximum() + 1))
        return self.slider.value()

    def _restart_clock(self) -> None:
        self._since_s, self._from_frame = time.monotonic(), self.slider.value()

    def _step(self, frames: int) -> None:
        self.play.setChecked(False)
        self.slider.setValue(self.slider.value() + frames)


def series_levels(read: Callable[[int], Volume], frames: int) -> tuple[float, float]:
    """Find common colour levels for all frames, so that a bolus rises and fades. A long series is sampled."""
    count = min(frames, SURVEY_FRAMES, max(3, SURVEY_VOXELS // read(0).values.size))
    extremes = []
    for index in np.linspace(0, frames - 1, count).round():
        values = read(int(index)).values
        finite = values[np.isfinite(values)]
        extremes += [finite.min(initial=0), finite.max(initial=0)]
    return automatic_levels(np.array(extremes))


class Player(ViewerWindow):
    """A viewer window with a timeline, for a saved series."""

    def __init__(self, title: str, read: Callable[[int], Volume], frames: int, rate_hz: float) -> None:
        """Create the window. Raises `OpenGLError` for volumes without OpenGL; slices do not need it."""
        raycaster = Raycaster() if read(0).box.thin_axis is None else None
        levels = series_levels(read, frames)
        self.timeline = TimeSlider(frames, rate_hz)
        self._read = read
        self._shown: int | None = None
        super().__init__(title, self._next, raycaster, footer=self.timeline if frames > 1 else None)
        self.controls.tracking.setChecked(False)
        self.controls.set_levels(levels)

    def _next(self) -> Volume | None:
        frame = self.timeline.advance()
        if frame == self._shown:
            return None
        self._shown = frame
        return self._read(frame)


def play(title: str, read: Callable[[int], Volume], frames: int, rate_hz: float) -> None:
    """Play a series until the window is closed. An exception from `read` closes it and is raised here."""
    qt = application()
    player = Player(title, read, frames, rate_hz)
    player.timeline.play.setChecked(frames > 1)
    player.show()
    # Quit on any signal that would raise KeyboardInterrupt, which a Qt callback would print and swallow.
    ending = [one for one in signal.valid_signals() if signal.getsignal(one) is signal.default_int_handler]
    previous = {one: signal.signal(one, lambda *_: qt.exit()) for one in {signal.SIGINT, *ending}}
    try:
        qt.exec()
    finally:
        for one, handler in previous.items():
            signal.signal(one, handler)
    if player.fault:
        raise player.fault
