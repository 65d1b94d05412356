"""The pipeline of a method that makes no image."""

import numpy as np

from recon.core.arrays import Image
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.timing import StageClock
from recon.methods.pipeline import Pipeline
from recon.scanner import Scanner


class NoImage(Pipeline):
    """Gives an image of no voxels, which the loop keeps from everything that shows or stores images."""

    def __init__(self, scanner: Scanner) -> None:
        super().__init__(scanner, Grid((0, 0, 0)))

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        return np.empty(self.grid.shape, np.float32)
