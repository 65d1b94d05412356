"""The raw image, deconvolved under the constraint that no amount is negative."""

from recon.core.arrays import Array, Image
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.methods.settings import ReconSettings
from recon.methods.xspace import XSpace
from recon.scanner import Scanner
from recon.xspace.geometry import plan_geometry, raw_grid
from recon.xspace.nonnegative import NonnegativeDeconvolver
from recon.xspace.wiener import design_wiener


class NonnegativeDeconvolution(XSpace):
    """The image holds amounts of tracer in each pixel."""

    def __init__(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> None:
        gridding = settings.gridding
        grid, geometry = raw_grid(scanner, gridding), plan_geometry(scanner, gridding)
        wiener = design_wiener(scanner, grid, geometry, settings.wiener_noise, gridding.restore_baseline)
        self._deconvolver = NonnegativeDeconvolver(wiener)
        super().__init__(scanner, settings, progress, then=self._deconvolver.bases)

    @property
    def takes_blocks(self) -> bool:
        return False

    def _image(self, spectrum: Array, number: int, clock: StageClock) -> Image:
        image = self._deconvolver.run(self._signed_image(spectrum, number, clock))
        clock.lap("deconvolution")
        return image
