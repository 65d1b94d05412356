"""The bottom row: the state, preparation's progress, rates, lost frames and the clipping lamp."""

import logging
from time import perf_counter

from PySide6.QtCore import QObject, Qt

from app.loop import Phase, Snapshot, Status
from app.window.widgets import theme
from app.window.widgets.basic import ProgressRow, readout, show_styled, status_label, tip
from app.window.workbench import Workbench

ORDER = 14
# Long enough for one clipped frame to be seen.
_LAMP_HOLD_S = 1.5
_PHASE_COLOURS = {Phase.IMAGING: theme.GREEN, Phase.FAULT: theme.RED, Phase.IDLE: theme.MUTED}
_log = logging.getLogger(__name__)


class StatusLine(QObject):
    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        self._window, self._runner = window, window.runner
        self._clipped, self._clipped_s = 0, -_LAMP_HOLD_S
        self._state_name = ""
        # The runner counts from its start. These are its counts when the present source took over.
        self._lost_before = self._skipped_before = self._painted_before = 0
        self._clipped_before: int | None = 0
        bar = window.statusBar()
        bar.setSizeGripEnabled(False)
        bar.setMinimumWidth(1)  # Its contents never make the window grow.
        self.state = status_label("● Taking background  ", "What the scanner is doing.")
        self.state.setAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        self.progress, self.note = ProgressRow(), readout()
        self.progress.cancelled.connect(self._cancel)
        self.rates = status_label(
            "Acquired 000.0   reconstructed 000.0   painted 00.0 /s",
            "Frames a second, over the last two seconds.",
        )
        self.latency = status_label(
            "Latency 000.0 ms", "From a frame's last byte to its paint: the recent median."
        )
        self.lost = status_label("Lost 00,000", "")
        self.lamp = status_label("ADC clipping", "")
        for part in (self.state, self.progress):
            bar.addWidget(part)
        bar.addPermanentWidget(self.note, 1)
        for part in (self.rates, self.latency, self.lost, self.lamp):
            bar.addPermanentWidget(part)
        self.note.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        window.status_changed.connect(self._follow)
        window.source_changed.connect(self._start_counting)
        window.runner.add_signal_sink(self._note_first_image)
        window.every(0.3, self.count)

    def count(self) -> None:
        tally, status, snapshot = self._runner.tally, self._runner.status, self._window.snapshot
        signals = self._window.feed.signals
        rates = [one.rate if signals else 0 for one in (tally.acquired, tally.reconstructed, tally.displayed)]
        self.rates.setText("Acquired {:.1f}   reconstructed {:.1f}   painted {:.1f} /s".format(*rates))
        lost, skipped = tally.lost - self._lost_before, tally.skipped - self._skipped_before
        clipped = 0 if self._clipped_before is None else tally.clipped.count - self._clipped_before
        painted = min(50, tally.paint_latency.count - self._painted_before)
        latency_ms = tally.paint_latency.milliseconds(50, painted) if painted and snapshot else None
        self.latency.setText("" if latency_ms is None else f"Latency {latency_ms:.1f} ms")
        show_styled(self.lost, f"Lost {lost:,}", f"color: {theme.RED if lost else theme.MUTED};")
        self.lost.setToolTip(
            tip("Frames that the digitizer numbered but that never arrived, since this source was chosen.")
        )
        if clipped != self._clipped:
            self._clipped, self._clipped_s = clipped, perf_counter()
        if perf_counter() - self._clipped_s < _LAMP_HOLD_S:
            show_styled(
                self.lamp, "ADC clipping", f"background: {theme.RED}; color: black; border-radius: 3px;"
            )
        elif self._clipped:
            show_styled(self.lamp, "● ADC clipped", f"color: {theme.AMBER};")
        else:
            show_styled(self.lamp, "● ADC in range", f"color: {theme.GREEN if signals else theme.MUTED};")
        self.lamp.setToolTip(
            tip(f"Clipped frames: {self._clipped:,}. If the ADC clips, lower the receiver's gain.")
        )
        lacks_background = snapshot and not status.has_background and not self._runner.replay
        notes = [
            f"{skipped:,} not reconstructed" if skipped else "",
            "no background" if lacks_background else "",
            snapshot.diagnostics.note if snapshot else "",
        ]
        self.note.setText(" · ".join(filter(None, notes)))
        self._follow(status)

    def _start_counting(self) -> None:
        tally = self._runner.tally
        self._lost_before, self._skipped_before = tally.lost, tally.skipped
        self._painted_before, self._clipped_before = tally.paint_latency.count, None
        self._clipped, self._clipped_s = 0, -_LAMP_HOLD_S
        self.count()

    def _note_first_image(self, snapshot: Snapshot) -> None:
        """Start counting clipped frames at the new source's first image, when the old ones are through."""
        if self._clipped_before is None and self._window.is_current(snapshot):
            self._clipped_before = self._runner.tally.clipped.count

    def _follow(self, status: Status) -> None:
        activity = self._window.activity
        name = activity or ("stopped" if status.phase is Phase.IDLE else status.state_name)
        signals = self._window.feed.signals
        if name == Phase.IMAGING and not (signals and signals.has_image):
            name = Phase.PREPARING.value if status.progress else "signals only" if signals else name
        if name != self._state_name:
            self._state_name = name
            _log.info("%s (%s)", name.capitalize(), status.origin)
        colour = (
            theme.AMBER if activity or status.stop_heard else _PHASE_COLOURS.get(status.phase, theme.AMBER)
        )
        show_styled(
            self.state, f"● {name.capitalize()}", f"color: {colour}; font-weight: bold; padding-left: 4px;"
        )
        self.progress.setVisible(status.progress is not None)
        if status.progress:
            self.progress.show_progress(*status.progress)

    def _cancel(self) -> None:
        self._runner.cancel_preparation()
        self._window.refresh()


def install(window: Workbench) -> None:
    StatusLine(window)
