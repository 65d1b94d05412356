"""X-space reconstruction, deconvolved by non-negative least squares."""

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.traits import Method
from recon.methods.usage import Usage
from recon.scanner import Scanner


class NonnegativeDeconvolutionMethod(Method):
    title = "X-space, non-negative"
    position = 25
    encodings = ("point",)

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        from recon.methods.nonnegative_deconvolution import NonnegativeDeconvolution

        return NonnegativeDeconvolution(scanner, settings, progress)

    def nonlinear_settings(self, settings: ReconSettings) -> list[str]:
        return ["the non-negative constraint, which the method deconvolution does not have"]

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        return (
            usage.x_space(scanner, settings)
            | usage.reads("wiener_noise")
            | usage.reads("nonnegative", only_if=False, otherwise="this method never gives negative amounts")
        )


METHOD = NonnegativeDeconvolutionMethod()
