"""The Tuning pane. It takes the image's place while there are only signals."""

from PySide6.QtCore import Qt

from app.window.widgets.tuning_readouts import TuningReadouts
from app.window.workbench import Workbench
from app.workflows.spectrometer import is_spectrometry

ORDER = 30
_SPECTRUM_SHARE = 0.45


class _Arrangement:
    """Brings the read-outs forward and enlarges the spectrum while no image can come, and undoes both."""

    def __init__(self, window: Workbench, readouts: TuningReadouts) -> None:
        self._window, self._has_signals_only = window, False
        self._pane = window.add_pane("Tuning", readouts, "centre", draw=readouts.draw, clear=readouts.clear)
        self._was_closed, self._spectrum_height = True, 0

    def follow(self) -> None:
        window, signals = self._window, self._window.feed.signals
        is_refused = bool(window.runner.status.refusal and signals and not signals.has_image)
        settings = window.runner.settings
        if (
            wanted := is_refused or not (settings.makes_image or is_spectrometry(settings))
        ) == self._has_signals_only:
            return
        if not window.isVisible():
            return  # The layout is still to be made.
        self._has_signals_only, spectrum = wanted, window.docks.panes["Spectrum"]
        height = self._spectrum_height
        if wanted:
            self._was_closed, self._spectrum_height = self._pane.isHidden(), spectrum.height()
            height = max(spectrum.height(), round(_SPECTRUM_SHARE * window.height()))
        elif self._was_closed:
            self._pane.hide()
        window.docks.bring_forward(self._pane if wanted else window.docks.panes["Image"])
        window.resizeDocks([spectrum], [height], Qt.Orientation.Vertical)

    def undo(self) -> None:
        """Leave the layout as the user had it, so that this one is not remembered."""
        if self._has_signals_only:
            self._pane.setHidden(self._was_closed)
            spectrum = self._window.docks.panes["Spectrum"]
            self._window.docks.bring_forward(self._window.docks.panes["Image"])
            self._window.resizeDocks([spectrum], [self._spectrum_height], Qt.Orientation.Vertical)
            self._window.docks.save()


def install(window: Workbench) -> None:
    readouts = TuningReadouts(window.runner, window.feed)
    arrangement = _Arrangement(window, readouts)
    window.ticked.connect(lambda: arrangement.follow())
    window.ticked.connect(readouts.note_whether_seen)
    window.closing.connect(readouts.shut_down)
    window.closed.connect(lambda: arrangement.undo())
