"""X-space reconstruction, followed by Wiener deconvolution."""

from recon.methods import usage
from recon.methods.catalogue.xspace import XSpaceMethod
from recon.methods.settings import ReconSettings
from recon.methods.usage import Usage
from recon.scanner import Scanner


class DeconvolutionMethod(XSpaceMethod):
    title = "X-space, deconvolved"
    position = 20
    deconvolves = True

    def priority(self, settings: ReconSettings) -> int:
        return 0 if settings.matrix.file else 2

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        return usage.x_space(scanner, settings) | usage.reads("wiener_noise")


METHOD = DeconvolutionMethod()
