"""The x-space pipeline for a field-free point."""

from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array, Image
from recon.core.frame import Frame
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.methods.front_end import FrontEnd
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.xspace.geometry import raw_grid
from recon.xspace.raw_imager import RawImager


class XSpace(Pipeline):
    def __init__(
        self, scanner: Scanner, settings: ReconSettings, progress: Progress, then: Sequence[Array] = ()
    ) -> None:
        super().__init__(scanner, raw_grid(scanner, settings.gridding))
        self._nonnegative = settings.nonnegative
        self._front_end = FrontEnd(scanner, settings.corrections)
        progress("Tracing the path", 0.0)
        self._imager = RawImager(scanner, settings.gridding, self._front_end.band, then)

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        image = self._signed_image(frame, clock)
        return np.maximum(image, 0, out=image) if self._nonnegative else image

    def _signed_image(self, frame: Frame, clock: StageClock) -> Image:
        return self._imager.run(self._front_end.run(frame, clock), frame.number, clock)
