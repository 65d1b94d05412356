"""Run a spectrometer: live, from recordings and in series, with its results as CSV."""

from config import Settings
from recon.methods.registry import chosen_method


def is_spectrometry(settings: Settings) -> bool:
    """Return whether the settings are a spectrometer's, with its own method."""
    is_spectrometer = settings.scanner.trajectory.encoding == "spectrometer"
    return is_spectrometer and chosen_method(settings.scanner, settings.recon) == "spectrometer"
