"""The settings that are tuned while looking at the image. Each takes effect at once."""

from typing import Any

from PySide6.QtWidgets import QLabel

from app.window.widgets.basic import scrolling
from app.window.widgets.fields import QuantityField
from app.window.widgets.settings_form import SettingsForm
from app.window.workbench import Workbench
from config import Settings
from recon.methods.registry import describe_unused, method_of, methods, unused_settings
from recon.methods.usage import COMPARISON_ONLY

ORDER = 20
_ROWS = {
    "Image": None,
    "recon.wiener_noise": "Wiener strength",
    "recon.relative_lambda": "Lambda",
    "recon.automatic_lambda": "Choose lambda automatically",
    "recon.inversion.rank": "Truncate at rank",
    "recon.inversion.factorisation": "Factorisation",
    "recon.matrix.snr": "Least SNR",
    "recon.matrix.file": "System matrix",
    "recon.nonnegative": "No negative amounts",
    "MRI": None,
    "recon.mri.b0_file": "B0 map",
    "recon.mri.coils_file": "Coil maps",
    "recon.mri.estimate_coils": "Estimate coils",
    "recon.mri.circular_mask": "Circular mask",
    "Band and timing": None,
    "recon.corrections.band_pass": "Band-pass",
    "recon.corrections.min_frequency_hz": "From",
    "recon.corrections.max_frequency_hz": "To",
    "recon.corrections.trigger_shift_s": "Trigger point shift",
    "recon.corrections.track_phase": "Track phases",
    "Corrections": None,
    "recon.corrections.background": "Subtract background",
    "recon.corrections.peak_filter": "Peak filter",
    "recon.corrections.relaxation": "Relaxation",
    "recon.corrections.derivative": "Derivative",
    "recon.corrections.receive_chain": "Receive chain",
    "scanner.receiver.chain_files": "Measured chain",
    "Gridding": None,
    "recon.gridding.velocity_compensation": "Velocity compensation",
    "recon.gridding.fill_in": "Fill in between lines",
    "recon.gridding.restore_baseline": "Restore baseline",
    "recon.gridding.pixels": "Pixels",
}
# A row that is no [recon] setting is shown and hidden with one that is.
_SHOWN_WITH = {"scanner.receiver.chain_files": "recon.corrections.receive_chain"}


def _shown_rows(settings: Settings) -> set[str]:
    """The rows that any method reads on this scanner, and their headings."""
    suitable = [method for method in methods().values() if method.suits(settings.scanner)]
    read = {f"recon.{key}" for method in suitable for key in method.usage(settings.scanner, settings.recon)}
    shown, heading = set(), ""
    for key, text in _ROWS.items():
        if text is None:
            heading = key
        elif _SHOWN_WITH.get(key, key) in read:
            shown |= {key, heading}
    return shown


def _enabled_rows(settings: Settings) -> set[str]:
    """The rows that have an effect now, and those that the user may want to take back."""
    usage = method_of(settings.scanner, settings.recon).usage(settings.scanner, settings.recon)
    keys = {key for key, reason in usage.items() if reason in ("", COMPARISON_ONLY)}
    keys |= unused_settings(settings.scanner, settings.recon).keys()
    # Choosing a matrix switches to a method that uses it, and typing a lambda turns the automatic one off.
    keys |= {"matrix.file"} | {"relative_lambda"} & usage.keys()
    return {f"recon.{key}" for key in keys} | _SHOWN_WITH.keys()


class ReconstructionForm(SettingsForm):
    def __init__(self, window: Workbench) -> None:
        super().__init__(Settings, _ROWS)
        self._window, self._warning = window, ""
        self.heading = next(one for one in self.findChildren(QLabel) if one.text() == "Image")
        for key, empty in (("recon.inversion.rank", "all"), ("recon.matrix.file", "simulated")):
            self.fields[key].setProperty("placeholderText", empty)
        self.edited.connect(self._change)
        self.refused.connect(lambda text: window.banner.fault(text, "settings"))
        window.settings_changed.connect(self._follow)

    def _follow(self, settings: Settings) -> None:
        self.show_values(settings)
        self.heading.setText(f"Image: {method_of(settings.scanner, settings.recon).title}")
        self._warn_of_unused(settings)
        shown, enabled = _shown_rows(settings), _enabled_rows(settings)
        for number, key in enumerate(_ROWS):
            self.rows.setRowVisible(number, key in shown)
        for key, field in self.fields.items():
            needs_scan = key == "recon.mri.estimate_coils" and not self._window.runner.replay
            field.setEnabled(key in enabled and not needs_scan)
            if name := self.rows.labelForField(field):
                name.setEnabled(field.isEnabled())
        shift = self.fields["recon.corrections.trigger_shift_s"]
        assert isinstance(shift, QuantityField)
        shift.step = 1 / settings.scanner.sample_rate_hz

    def _warn_of_unused(self, settings: Settings) -> None:
        """Once for each change, so that a dismissed warning stays away."""
        unused = unused_settings(settings.scanner, settings.recon)
        warning = " ".join(
            describe_unused({key: why for key, why in unused.items() if why != COMPARISON_ONLY})
        )
        if warning != self._warning:
            self._warning = warning
            if warning:
                self._window.banner.warn(warning, "unused settings")
            else:
                self._window.banner.clear("unused settings")

    def _change(self, key: str, value: Any) -> None:
        changes = {key: value}
        if key == "recon.relative_lambda":
            changes["recon.automatic_lambda"] = False
        settings = self._window.runner.settings
        if (
            key == "recon.matrix.file"
            and value
            and not method_of(settings.scanner, settings.recon).needs_matrix
        ):
            changes["recon.method"] = None
        self._window.change(changes)


def install(window: Workbench) -> None:
    window.add_pane("Reconstruction", scrolling(ReconstructionForm(window)), "left", True)
