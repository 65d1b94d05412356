"""X-space reconstruction, followed by Wiener deconvolution."""

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.traits import Method
from recon.methods.usage import Usage
from recon.scanner import Scanner


class DeconvolutionMethod(Method):
    title = "X-space, deconvolved"
    position = 20
    encodings = ("point", "line", "patches")

    def priority(self, settings: ReconSettings) -> int:
        return 0 if settings.matrix.file else 2

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        if scanner.trajectory.encoding == "line":
            from recon.methods.field_free_line.method import LineMethod

            return LineMethod(scanner, settings, progress, deconvolves=True)
        if scanner.trajectory.encoding == "patches":
            from recon.methods.patches.stitching import Stitching

            return Stitching(scanner, settings, progress, deconvolves=True)
        from recon.methods.deconvolution import Deconvolution

        return Deconvolution(scanner, settings, progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        return usage.x_space(scanner, settings) | usage.reads("wiener_noise")


METHOD = DeconvolutionMethod()
