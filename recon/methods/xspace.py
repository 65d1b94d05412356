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

    @property
    def takes_blocks(self) -> bool:
        return self.scanner.trajectory.steps == 1

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        return self._image(self._front_end.run(frame, clock), frame.number, clock)

    def reconstruct_block(self, frames: Sequence[Frame], clock: StageClock) -> Array:
        if not self.takes_blocks:
            return super().reconstruct_block(frames, clock)
        return self._image(self._front_end.run_block(frames, clock), 0, clock)

    def _image(self, spectrum: Array, number: int, clock: StageClock) -> Image:
        image = self._signed_image(spectrum, number, clock)
        return np.maximum(image, 0, out=image) if self._nonnegative else image

    def _signed_image(self, spectrum: Array, number: int, clock: StageClock) -> Image:
        return self._imager.run(spectrum, number, clock)
