"""Signals only: frames are acquired, shown and recorded, and no image is made."""

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.no_image import NoImage
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.traits import Method
from recon.methods.usage import Usage
from recon.scanner import Scanner


class SignalsOnly(Method):
    title = "Signals only"
    position = 1000
    encodings = ("point", "line", "patches", "k-space", "spectrometer")
    makes_image = False

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        return NoImage(scanner)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        """The corrections, which act on the corrected traces in the window."""
        return {} if scanner.trajectory.encoding == "k-space" else usage.front_end(scanner, settings)


METHOD = SignalsOnly()
