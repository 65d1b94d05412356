"""The warning that a real scanner's signal is being divided by a preset's made-up receive chain."""

from functools import cache

import config
from app.workflows.spectrometer import is_spectrometry
from config import Settings
from config.preset_list import DEFAULT_PRESET
from recon.methods.registry import method_of
from recon.scanner.receiver import Receiver
from scanner_drivers.digitizer import Origin


@cache
def _illustrative() -> Receiver:
    return config.load(DEFAULT_PRESET).scanner.receiver


def illustrative_chain_warning(settings: Settings) -> str:
    """Return a warning if live images of hardware are corrected with the presets' receive chain, else ""."""
    scanner, recon = settings.scanner, settings.recon
    if settings.digitizer.origin is not Origin.HARDWARE or not (
        settings.makes_image or is_spectrometry(settings)
    ):
        return ""
    receiver, made_up = scanner.as_built.receiver, _illustrative()
    if receiver.chain_files or receiver.chain_corrected or receiver.channel_chains:
        return ""
    if (receiver.resonance_hz, receiver.quality) != (made_up.resonance_hz, made_up.quality):
        return ""
    method = method_of(scanner, recon)
    # A simulated matrix holds the chain whether or not it is divided out. A measured one holds the true one.
    is_used = not recon.matrix.file if method.needs_matrix else recon.corrections.receive_chain
    if not is_used or method.usage(scanner, recon).get("corrections.receive_chain") != "":
        return ""
    outcome = (
        "images of this scanner may be blurred or displaced. Align the scanner, or describe its own chain"
        if settings.makes_image
        else "the harmonics and the loop may be wrong. Describe this spectrometer's own chain"
    )
    return (
        "The receive chain is still a preset's illustration "
        f"(a resonance at {receiver.resonance_hz / 1e3:g} kHz, quality {receiver.quality:g}), so {outcome} "
        "in [scanner.receiver]."
    )
