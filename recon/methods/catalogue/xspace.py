"""X-space reconstruction: the signal, gridded along the path of the field-free region."""

from recon.methods import usage
from recon.methods.traits import Method
from recon.methods.usage import Usage
from recon.pipeline import Pipeline
from recon.progress import Progress
from recon.scanner import Scanner
from recon.settings import ReconSettings


class XSpaceMethod(Method):
    title = "X-space"
    position = 10
    encodings = ("point", "line", "patches")

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        if scanner.trajectory.encoding == "line":
            from recon.field_free_line.method import LineMethod

            return LineMethod(scanner, settings, progress, deconvolves=False)
        if scanner.trajectory.encoding == "patches":
            from recon.patches.stitching import Stitching

            return Stitching(scanner, settings, progress, deconvolves=False)
        from recon.methods.xspace import XSpace

        return XSpace(scanner, settings, progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        return usage.x_space(scanner, settings) | usage.reads("gridding.restore_baseline")


METHOD = XSpaceMethod()
