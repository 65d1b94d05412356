"""The raw x-space image, from a single frame or from the rotating slices of a volume."""

from collections.abc import Sequence

from recon.core.arrays import Array, Image
from recon.core.timing import StageClock
from recon.scanner import Scanner
from recon.spectrum.band import Band
from recon.xspace.geometry import plan_geometry, raw_grid
from recon.xspace.gridder import Gridder
from recon.xspace.separable import SeparableMap
from recon.xspace.settings import Gridding
from recon.xspace.slices import SliceStack


class RawImager:
    """Makes raw images from corrected spectra. `then` is applied along x, y and z, as in `Gridder`."""

    def __init__(self, scanner: Scanner, settings: Gridding, band: Band, then: Sequence[Array] = ()) -> None:
        geometry = plan_geometry(scanner, settings)
        self._steps = scanner.trajectory.steps
        turning = self._steps > 1
        self._gridder = Gridder(scanner, settings, geometry, band, () if turning else then)
        self._stack = SliceStack(geometry.raw, raw_grid(scanner, settings), self._steps) if turning else None
        self._then = SeparableMap(then)

    def run(self, spectrum: Array, number: int, clock: StageClock) -> Image:
        """Grid the spectrum of frame `number`. With rotating slices, return the updated volume.

        Without them, the spectrum and the image may have a first axis of frames.
        """
        image = self._gridder.run(spectrum, clock)
        if self._stack:
            self._stack.put(number % self._steps, image)
            image = self._then.run(self._stack.volume())
            clock.lap("gridding")
        return image

    def sweep(self, spectra: Sequence[Array]) -> Image:
        """Return the image of a whole sweep, given one spectrum for each step."""
        if not self._stack:
            return self._gridder.run(spectra[0], StageClock())
        for step, spectrum in enumerate(spectra):
            self._stack.put(step, self._gridder.run(spectrum, StageClock()))
        return self._then.run(self._stack.volume())
