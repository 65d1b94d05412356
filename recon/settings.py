"""The `[recon]` table."""

from typing import Literal

from recon.corrections.settings import Corrections
from recon.field_free_line.settings import LineSettings
from recon.files.layout import ArrayLayout
from recon.gridding.settings import Gridding
from recon.inversion.settings import Inversion
from recon.model import Model, setting
from recon.mri.settings import MriSettings
from recon.patches.settings import PatchSettings
from recon.solvers.settings import SolverSettings
from recon.system_matrix.settings import MatrixSettings

MethodName = Literal["xspace", "deconvolution", "pinv", "image-pinv", "kaczmarz", "cg", "fista"]


class ReconSettings(Model):
    method: MethodName | None = setting(
        None, "The way to the image. If left out: pinv with a matrix file, else deconvolution."
    )
    relative_lambda: float = setting(1e-3, "Tikhonov weight, relative as in MPIReco.", ge=0)
    wiener_noise: float = setting(
        0.01, "Deconvolution: noise over the point spread function's strongest mode. Less is sharper.", gt=0
    )
    nonnegative: bool = setting(
        False, "Allow no negative amounts. The iterative methods solve under it; the others cut them off."
    )
    corrections: Corrections = Corrections()
    gridding: Gridding = Gridding()
    matrix: MatrixSettings = MatrixSettings()
    inversion: Inversion = Inversion()
    solver: SolverSettings = SolverSettings()
    patches: PatchSettings = PatchSettings()
    line: LineSettings = LineSettings()
    mri: MriSettings = MriSettings()
    files: ArrayLayout = ArrayLayout()
