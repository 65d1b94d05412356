"""The `[recon.spectrometer]` table."""

from typing import Self

from pydantic import PositiveFloat, model_validator

from recon.core.model import FilePath, Model, setting


class SpectrometerSettings(Model):
    """What a spectrometer reports, and the reference sample that gives it units."""

    harmonics: int = setting(50, "The highest harmonic that is listed.", ge=5, le=2000)
    gradient_t_per_m: float = setting(2.0, "The gradient for which the resolution is stated.", gt=0)
    reference_iron_kg: float | None = setting(None, "The iron in the reference sample.", gt=0)
    reference_moment_a_m2: float | None = setting(
        None, "The reference sample's moment at the drive's peak field.", gt=0
    )
    reference_file: FilePath | None = setting(None, "A recording of the reference sample.")
    reference_signal: tuple[PositiveFloat, ...] = setting(
        (),
        "In place of that file, as the window sets it: the channel, the drive in Hz and T, and the peak, "
        "third and fifth harmonic of the coil's flux in V s.",
    )

    @model_validator(mode="after")
    def _reference_is_whole(self) -> Self:
        if len(self.reference_signal) not in (0, 6):
            raise ValueError("reference_signal has six values; measure the reference again, or remove it")
        is_known = bool(self.reference_iron_kg or self.reference_moment_a_m2)
        if is_known != bool(self.reference_file or self.reference_signal):
            raise ValueError(
                "a reference sample needs reference_file, and also reference_iron_kg or "
                "reference_moment_a_m2; give both or neither"
            )
        return self
