"""The `[recon]` table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from pydantic import model_validator

from recon.corrections.settings import Corrections
from recon.field_free_line.settings import LineSettings
from recon.files.layout import ArrayLayout
from recon.gridding.settings import Gridding
from recon.inversion.settings import Inversion
from recon.methods.registry import METHODS
from recon.model import Model, setting
from recon.mri.settings import MriSettings
from recon.patches.settings import PatchSettings
from recon.solvers.settings import SolverSettings
from recon.system_matrix.settings import MatrixSettings

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[*dict.fromkeys(name for family in METHODS.values() for name in family)]


class ReconSettings(Model):
    method: MethodName | None = setting(
        None, "The way to the image. If left out: pinv with a matrix file, else deconvolution."
    )
    relative_lambda: float = setting(
        1e-3, 'Tikhonov weight, relative as in MPIReco. "auto" turns automatic_lambda on.', ge=0
    )
    automatic_lambda: bool = setting(False, "Choose lambda for each frame by the discrepancy principle.")
    wiener_noise: float = setting(
        0.01, "Deconvolution: noise over signal. Less is sharper and noisier.", gt=0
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

    @model_validator(mode="before")
    @classmethod
    def _read_auto(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and str(given.get("relative_lambda")).strip().lower() == "auto":
            others = {key: value for key, value in given.items() if key != "relative_lambda"}
            return others | {"automatic_lambda": True}
        return given
