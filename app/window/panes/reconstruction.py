"""The settings that are tuned while looking at the image. Each takes effect at once."""

from typing import TYPE_CHECKING, Any

from app.window.fields import QuantityField
from app.window.settings_form import SettingsForm
from config import Settings
from recon.methods.registry import chosen_method

if TYPE_CHECKING:
    from app.window.main_window import MainWindow

_ROWS = {
    "Image": None,
    "recon.wiener_noise": "Wiener strength",
    "recon.relative_lambda": "Lambda",
    "recon.automatic_lambda": "Choose lambda automatically",
    "recon.inversion.rank": "Truncate at rank",
    "recon.matrix.snr": "Least SNR",
    "recon.matrix.file": "System matrix",
    "recon.nonnegative": "No negative amounts",
    "Band and timing": None,
    "recon.corrections.band_pass": "Band-pass",
    "recon.corrections.min_frequency_hz": "From",
    "recon.corrections.max_frequency_hz": "To",
    "recon.corrections.trigger_shift_s": "Trigger point shift",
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
_WITHOUT_MATRIX = ("xspace", "deconvolution")


def _matters(key: str, settings: Settings) -> bool:
    method = chosen_method(settings.scanner, settings.recon)
    if key.startswith(("recon.corrections", "recon.gridding", "recon.matrix", "scanner")) and (
        settings.scanner.trajectory.encoding == "k-space"
    ):
        return False
    if key == "recon.wiener_noise":
        return method == "deconvolution"
    if key == "recon.inversion.rank":
        return method.endswith("pinv")
    if key.endswith(("lambda", "snr")):
        return method not in _WITHOUT_MATRIX
    return settings.recon.corrections.band_pass or not key.endswith("frequency_hz")


class ReconstructionForm(SettingsForm):
    def __init__(self, window: "MainWindow") -> None:
        super().__init__(Settings, _ROWS)
        self._window = window
        for key, empty in (("recon.inversion.rank", "all"), ("recon.matrix.file", "simulated")):
            self.fields[key].setProperty("placeholderText", empty)
        self.edited.connect(self._change)
        self.refused.connect(lambda text: window.banner.fault(text, "settings"))
        window.settings_changed.connect(self._follow)

    def _follow(self, settings: Settings) -> None:
        self.show_values(settings)
        for key, field in self.fields.items():
            field.setEnabled(_matters(key, settings))
            if name := self.rows.labelForField(field):
                name.setEnabled(field.isEnabled())
        shift = self.fields["recon.corrections.trigger_shift_s"]
        assert isinstance(shift, QuantityField)
        shift.step = 1 / settings.scanner.sample_rate_hz

    def _change(self, key: str, value: Any) -> None:
        changes = {key: value}
        if key == "recon.relative_lambda":
            changes["recon.automatic_lambda"] = False
        if (
            key == "recon.matrix.file"
            and value
            and self._window.runner.settings.recon.method in _WITHOUT_MATRIX
        ):
            changes["recon.method"] = None
        self._window.change(changes)
