"""One product with a precomputed pseudo-inverse."""

from recon.methods.matrix_method import MatrixMethod, image_based
from recon.pipeline import Pipeline
from recon.progress import Progress
from recon.scanner import Scanner
from recon.settings import ReconSettings
from recon.system_matrix.fourier import fourier_system
from recon.system_matrix.system import LinearSystem


class PseudoInverse(MatrixMethod):
    """Whatever method the settings name."""

    def __init__(
        self, scanner: Scanner, settings: ReconSettings, system: LinearSystem, progress: Progress
    ) -> None:
        super().__init__(scanner, settings.replace(method="pinv"), system, progress)


def fourier_pseudo_inverse(scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
    return PseudoInverse(scanner, settings, fourier_system(scanner, settings, progress), progress)


def image_pseudo_inverse(scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
    return image_based(scanner, settings.replace(method="image-pinv"), progress)
