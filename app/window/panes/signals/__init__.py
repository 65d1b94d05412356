"""The Time signal and Spectrum panes, which work with or without an image."""

from pathlib import Path

from app.window.panes.signals.channel_pane import ChannelPane
from app.window.panes.signals.spectrum import SpectrumPane
from app.window.panes.signals.time_signal import SignalPane
from app.window.widgets.basic import is_on_screen
from app.window.widgets.fields import ask_for_output
from app.window.workbench import Workbench
from app.workflows.signals import write_columns
from recon.core.errors import InputError
from recon.files.recording.names import free_names

ORDER = 28


def _export(window: Workbench, pane: ChannelPane) -> None:
    """Export what is on the screen now, even if other frames follow while the dialog is open."""
    if not (columns := pane.columns()):
        raise InputError("There is no trace to export yet. Press Start or Single first.")

    def write(path: Path) -> None:
        window.run_task(
            f"Exporting {path.name}",
            lambda _: write_columns(path, columns),
            lambda _: window.banner.inform(f"Wrote {path}."),
        )

    ask_for_output(window, "Export", write, next(free_names(Path.cwd() / pane.file_name)), "CSV (*.csv)")


def install(window: Workbench) -> None:
    feed = window.feed
    signal, spectrum = SignalPane(lambda: feed.signals, feed.preview), SpectrumPane(window)
    window.add_pane("Time signal", signal, "lower right", True, draw=signal.draw, clear=signal.clear)
    window.add_pane(
        "Spectrum", spectrum, "bottom", True, draw=spectrum.draw, clear=spectrum.clear,
        has_content=lambda: window.shown_settings.scanner.trajectory.encoding != "k-space"
        or not window.shown_settings.makes_image,
    )  # fmt: skip
    for pane in (signal, spectrum):
        window.settings_changed.connect(pane.follow_settings)
        pane.export_action.triggered.connect(lambda _=False, pane=pane: window.attempt(_export, window, pane))
    feed.preview_users.append(lambda: signal.stage.value() and is_on_screen(signal))
    keys = "recon.corrections.min_frequency_hz", "recon.corrections.max_frequency_hz"
    spectrum.band_dragged.connect(lambda low, high: window.change({keys[0]: low, keys[1]: high}))
    window.runner.let_signals_run_ahead()
