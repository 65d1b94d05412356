"""The raw image, sharpened by a Wiener filter."""

from recon.core.arrays import Array, Image
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.methods.settings import ReconSettings
from recon.methods.xspace import XSpace
from recon.scanner import Scanner
from recon.xspace.geometry import plan_geometry, raw_grid
from recon.xspace.separable import SeparableMap
from recon.xspace.wiener import design_wiener


class Deconvolution(XSpace):
    """The image holds amounts of tracer in each pixel."""

    def __init__(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> None:
        gridding = settings.gridding
        grid, geometry = raw_grid(scanner, gridding), plan_geometry(scanner, gridding)
        wiener = design_wiener(scanner, grid, geometry, settings.wiener_noise, gridding.restore_baseline)
        bases, self._gains = wiener.significant()
        super().__init__(scanner, settings, progress, then=bases)
        self._to_pixels = SeparableMap([basis.T for basis in bases])

    def _signed_image(self, spectrum: Array, number: int, clock: StageClock) -> Image:
        modes = super()._signed_image(spectrum, number, clock)
        modes *= self._gains
        image = self._to_pixels.run(modes)
        clock.lap("deconvolution")
        return image
