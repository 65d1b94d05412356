"""The settings that are tuned while looking at the image. Each takes effect at once."""

from typing import TYPE_CHECKING, Any

from app.window.fields import QuantityField
from app.window.settings_form import SettingsForm
from config import Settings
from recon.methods.registry import chosen_method
from recon.scanner.trajectory import PointTrajectory

if TYPE_CHECKING:
    from app.window.main_window import MainWindow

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


def _exists(key: str, settings: Settings) -> bool:
    """Whether a row, or a heading, means anything for this scanner."""
    trajectory, is_for_mri = settings.scanner.trajectory, key.startswith(("MRI", "recon.mri."))
    if trajectory.encoding == "k-space":
        return is_for_mri or key.startswith(("Image", "recon.relative_lambda", "recon.inversion."))
    return not is_for_mri and (isinstance(trajectory, PointTrajectory) or "gridding" not in key.lower())


def _matters(key: str, settings: Settings) -> bool:
    """Whether it has an effect under the present method."""
    method = chosen_method(settings.scanner, settings.recon)
    if key == "recon.wiener_noise":
        # A line scanner may show deconvolution beside another method.
        return method == "deconvolution" or settings.scanner.trajectory.encoding == "line"
    if key.startswith("recon.inversion."):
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
        for number, key in enumerate(_ROWS):
            self.rows.setRowVisible(number, _exists(key, settings))
        for key, field in self.fields.items():
            needs_scan = key == "recon.mri.estimate_coils" and not self._window.runner.replay
            field.setEnabled(_matters(key, settings) and not needs_scan)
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
