"""The `[recon]` table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import PrivateAttr, model_validator

from recon.core.model import Model, flattened, setting
from recon.files.layout import ArrayLayout
from recon.matrix.inversion.settings import Inversion
from recon.matrix.settings import MatrixSettings
from recon.matrix.solvers.settings import SolverSettings
from recon.methods.field_free_line.settings import LineSettings
from recon.methods.mri.settings import MriSettings
from recon.methods.names import METHOD_NAMES
from recon.methods.patches.settings import PatchSettings
from recon.methods.spectrometer_settings import SpectrometerSettings
from recon.spectrum.settings import Corrections
from recon.xspace.settings import Gridding

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[*METHOD_NAMES]


@dataclass(frozen=True)
class _Given:
    """Settings with equal values are equal, whoever gave them."""

    keys: frozenset[str] | None = field(default=None, compare=False)


class ReconSettings(Model):
    """The reconstruction method and its settings. docs/configuration.md lists the keys."""

    method: MethodName | None = setting(
        None, "The reconstruction method. If left out: pinv with a matrix file, else deconvolution."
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
    spectrometer: SpectrometerSettings = SpectrometerSettings()
    files: ArrayLayout = ArrayLayout()
    _given: _Given = PrivateAttr(_Given())

    def given_keys(self) -> frozenset[str]:
        """The dotted keys that the user chose, as against those of a preset, a recording or a saved file.

        For settings that were built in code, these are the keys that differ from their defaults.
        """
        return self.changed_from(ReconSettings()) if self._given.keys is None else self._given.keys

    def with_given_keys(self, keys: Iterable[str]) -> Self:
        """Copy the settings, and mark which of them the user chose.

        Parameters
        ----------
        keys : iterable of str
            Dotted keys below [recon]. Only these draw a warning when they have no effect.
        """
        copy = self.model_copy()
        copy._given = _Given(frozenset(keys))
        return copy

    def changed_from(self, earlier: "ReconSettings") -> frozenset[str]:
        """List the dotted keys whose values differ from those of other settings.

        Parameters
        ----------
        earlier : ReconSettings
            The settings to compare with.
        """
        before = flattened(earlier)
        return frozenset(key for key, value in flattened(self).items() if value != before[key])

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some fields changed.

        Parameters
        ----------
        **changes
            New values by field name. They count as chosen by the user, unless they are the defaults.
        """
        copy = super().replace(**changes)
        if self._given.keys is None:
            return copy
        changed = copy.changed_from(self)
        return copy.with_given_keys(self._given.keys - changed | changed & copy.changed_from(ReconSettings()))

    @model_validator(mode="before")
    @classmethod
    def _read_auto(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and str(given.get("relative_lambda")).strip().lower() == "auto":
            others = {key: value for key, value in given.items() if key != "relative_lambda"}
            return others | {"automatic_lambda": True}
        return given
