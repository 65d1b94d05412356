"""X-space reconstruction: the signal, gridded along the path of the field-free region."""

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.traits import Method
from recon.methods.usage import Usage
from recon.scanner import Scanner


class XSpaceMethod(Method):
    title = "X-space"
    position = 10
    encodings = ("point", "line", "patches")
    deconvolves = False

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        if scanner.trajectory.encoding == "line":
            from recon.methods.field_free_line.method import LineMethod

            return LineMethod(scanner, settings, progress, deconvolves=self.deconvolves)
        if scanner.trajectory.encoding == "patches":
            from recon.methods.patches.stitching import Stitching

            return Stitching(scanner, settings, progress, deconvolves=self.deconvolves)
        if self.deconvolves:
            from recon.methods.deconvolution import Deconvolution

            return Deconvolution(scanner, settings, progress)
        from recon.methods.xspace import XSpace

        return XSpace(scanner, settings, progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        return usage.x_space(scanner, settings) | usage.reads("gridding.restore_baseline")


METHOD = XSpaceMethod()
