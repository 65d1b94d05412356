"""The drift of the drives' phases, as measured in one frame."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Drift:
    """One reading of the phase drift. Each tuple has a value for each drive."""

    names: tuple[str, ...]
    angles_rad: tuple[float, ...]
    """From -pi to pi, positive if the drive is ahead. NaN where it cannot be measured."""
    bearable_rad: tuple[float, ...]
    """How much the image bears without a correction."""
    zero: str
    """What it is measured from: "alignment", "calibration", "background", or "" if there is nothing."""
    is_corrected: bool
    warning: str = ""
    """What the user should know, if anything."""
