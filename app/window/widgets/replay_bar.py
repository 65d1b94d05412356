"""The controls of a replay: play, step, scrub and loop."""

from PySide6.QtCore import QSignalBlocker, Qt, QTimer
from PySide6.QtWidgets import QCheckBox, QSizePolicy, QWidget

from app.loop import Runner
from app.window.widgets.basic import Slider, button, label, row, tip

_POLL_MS = 10


class ReplayBar(QWidget):
    """Controls a replay. Pausing stops the run, so Start and Stop work too, and new settings redraw."""

    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._runner = runner
        self._wanted: int | None = None
        """The place to show once the runner is free, before `_offset` is added."""
        self._offset = 0
        self._paused_until = -1
        """A run counts as playing only once more frames than this have been acquired."""
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._serve)
        self.name, self.counter = label(), label()
        self.play = button("Pause")
        self.play.setFixedWidth(self.play.sizeHint().width() + 8)
        self.back, self.forward = button("‹", "One frame back"), button("›", "One frame on")  # noqa: RUF001
        self.slider, self.loop = Slider(), QCheckBox("Loop")
        self.loop.setChecked(True)
        self.slider.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.matrix, self.leave = button("Matrix…"), button("Back to scanner")
        self.play.clicked.connect(self._toggle)
        self.back.clicked.connect(lambda: self._step(-1))
        self.forward.clicked.connect(lambda: self._step(1))
        self.slider.valueChanged.connect(self._scrub)
        self.loop.clicked.connect(self._set_loop)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        moving = self.back, self.play, self.forward, self.slider, self.counter, self.loop
        self.setLayout(row(self.name, *moving, self.matrix, self.leave))

    @property
    def is_playing(self) -> bool:
        return not self._runner.wait(0) and self._runner.tally.acquired.count > self._paused_until

    def show_source(self) -> None:
        """Update the name, the slider's range and the tool tips after a change of replay or settings."""
        if replay := self._runner.replay:
            scan, file = replay.scan, self._runner.settings.recon.matrix.file
            self.name.setText(
                self.fontMetrics().elidedText(scan.path.name, Qt.TextElideMode.ElideMiddle, 220)
            )
            self.name.setToolTip(tip(f"{scan.path}\n{scan.notes}".strip()))
            self.matrix.setToolTip(
                tip(f"System matrix: {file}" if file else "Choose a measured system matrix")
            )
            self.loop.setChecked(replay.loops)
            with QSignalBlocker(self.slider):
                self.slider.setRange(0, len(replay.frames) - 1)
                self.slider.setPageStep(max(1, len(replay.frames) // 10))
            widest = f"{len(replay.frames):,} / {len(replay.frames):,}  "
            self.counter.setFixedWidth(self.fontMetrics().horizontalAdvance(widest))
            self.follow()

    def follow(self) -> None:
        if replay := self._runner.replay:
            self.play.setText("Pause" if self.is_playing else "Play")
            is_stepping = self._timer.isActive() or not (self.is_playing or self._runner.wait(0))
            if not self.slider.isSliderDown() and not is_stepping:
                with QSignalBlocker(self.slider):
                    self.slider.setValue(replay.position - 1)
            self.counter.setText(f"{self.slider.value() + 1:,} / {len(replay.frames):,}")

    def start(self) -> None:
        self._timer.stop()
        self._wanted, self._offset, self._paused_until = None, 0, -1
        self._runner.start()
        self.follow()

    def _pause(self) -> None:
        self._runner.stop()
        self._paused_until = self._runner.tally.acquired.count + 1
        self.follow()

    def _toggle(self) -> None:
        if self.is_playing:
            self._pause()
        else:
            self.start()

    def _set_loop(self) -> None:
        if replay := self._runner.replay:
            replay.loops = self.loop.isChecked()

    def _step(self, offset: int) -> None:
        if self.is_playing:
            self._pause()
        self._offset += offset
        self._timer.start()

    def _scrub(self, place: int) -> None:
        if (replay := self._runner.replay) and self.is_playing:
            replay.seek(place, self._runner.settings.scanner.trajectory.steps)
        else:
            self._wanted, self._offset = place, 0
            if not self._timer.isActive():
                self._timer.start()

    def _serve(self) -> None:
        """Show the frame that was last asked for, once the previous step has finished."""
        runner, replay = self._runner, self._runner.replay
        if replay and not self.is_playing:
            if not runner.wait(0):
                return
            place = (replay.position - 1 if self._wanted is None else self._wanted) + self._offset
            count = replay.seek(place, runner.settings.scanner.trajectory.steps)
            self._paused_until = runner.tally.acquired.count + count
            runner.start(count)
        self._wanted, self._offset = None, 0
        self._timer.stop()
