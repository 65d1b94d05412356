"""A spectrometer's method. It makes no image: `recon/particles/` measures the frames that it passes on."""

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.no_image import NoImage
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.spectrometer_settings import SpectrometerSettings
from recon.methods.traits import Method
from recon.methods.usage import Usage
from recon.scanner import Scanner
from recon.scanner.spectrometer_frames import repeats_in_frame

# The drive's own frequency and the particles' lag are what is measured, so neither is removed.
_NOT_APPLIED = "peak_", "relaxation", "derivative", "track_phase"


class Spectrometry(Method):
    title = "Spectrometer"
    position = 900
    encodings = ("spectrometer",)
    makes_image = False

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        repeats_in_frame(scanner)
        return NoImage(scanner)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        """The background, the band, the receive chain, the trigger shift and its own table."""
        corrections = {
            key: reason
            for key, reason in usage.front_end(scanner, settings).items()
            if not key.removeprefix("corrections.").startswith(_NOT_APPLIED)
        }
        return corrections | usage.reads(" ".join(SpectrometerSettings.model_fields), "spectrometer")


METHOD = Spectrometry()
