"""One product with a precomputed pseudo-inverse."""

import numpy as np

from recon.arrays import Image
from recon.frame import Frame
from recon.inversion.inverse import invert
from recon.inversion.product import MatrixProduct
from recon.pipeline import Diagnostics, Pipeline
from recon.progress import Progress
from recon.scanner import Scanner
from recon.settings import ReconSettings
from recon.system_matrix.fourier import fourier_system
from recon.system_matrix.image_based import image_system
from recon.system_matrix.system import LinearSystem
from recon.timing import StageClock


class PseudoInverse(Pipeline):
    """The image holds amounts of tracer in each voxel, in units of the calibration sample."""

    def __init__(
        self, scanner: Scanner, settings: ReconSettings, system: LinearSystem, progress: Progress
    ) -> None:
        matrix = system.real_matrix()
        inverse = invert(matrix, settings.relative_lambda, settings.inversion, progress)
        super().__init__(
            scanner, system.grid, Diagnostics(inverse.singular_values, inverse.kept, system.picked_hz)
        )
        self._measure = system.measure
        self._product = MatrixProduct(inverse.matrix, typical=np.linalg.norm(matrix, axis=1))
        self._nonnegative = settings.nonnegative

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        image = self._product.run(self._measure(frame, clock).view(np.float32))
        if self._nonnegative:
            np.maximum(image, 0, out=image)
        clock.lap("matrix product")
        return image.reshape(self.grid.shape)


def fourier_pseudo_inverse(scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
    return PseudoInverse(scanner, settings, fourier_system(scanner, settings, progress), progress)


def image_pseudo_inverse(scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
    return PseudoInverse(scanner, settings, image_system(scanner, settings, progress), progress)
