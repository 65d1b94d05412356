"""The `[recon.line]` table."""

from typing import Literal

from pydantic import field_validator

from recon.core.model import Model, setting


class LineSettings(Model):
    """Settings of field-free-line reconstruction."""

    harmonics: int = setting(50, "The highest harmonic of the drive to use.", ge=2, le=1000)
    binning: int = setting(
        1, "Average this many periods into one angle. The cycles within a period are always averaged.", ge=1
    )
    pixels: int = setting(129, "The image's width; odd, so that one pixel lies on the axis.", ge=9, le=2049)
    filter: Literal["ramp", "hann"] = setting("ramp", "The back-projection's filter. Hann is smoother.")
    sweeps: int = setting(
        2,
        "kaczmarz: sweeps for each angle, unless recon.solver.iterations is set. 0 iterates until converged.",
        ge=0,
    )
    keep_negatives: bool = setting(False, "Leave negative values in the final image.")
    offsets: int = setting(101, "Simulated matrix: how many offset fields.", ge=5, le=2001)
    offset_reach: float = setting(
        1.25, "Simulated matrix: the greatest offset field, as a multiple of the drive amplitude.", ge=1, le=4
    )
    compare: bool = setting(True, "Show x-space and system matrix side by side in the window.")

    @field_validator("pixels")
    @classmethod
    def _is_odd(cls, pixels: int) -> int:
        if pixels % 2 == 0:
            raise ValueError(f"the width must be odd; use {pixels + 1}")
        return pixels
