"""The `[scanner.alignment]` table: how a built scanner differs from its design."""

import math
from typing import Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from recon.core.model import Model, setting

_CHAIN_KEYS = "high_pass_hz", "resonance_hz", "quality", "delays_s"


class Alignment(Model):
    """Corrections that reconstruction lays over the design. No digitizer or simulator reads them."""

    phases_rad: tuple[float, ...] = setting(
        (), "Added to each drive's phase (x, y, z; or wave, sweep). They include the ADC's delay."
    )
    strengths: tuple[PositiveFloat, ...] = setting((), "Multiplies each drive's strength.")
    reversed: bool = setting(False, "Whether the wave travels, or the line turns, the other way.")
    angle_rad: float = setting(0.0, "Field-free line: added to the first angle.")
    axis_m: tuple[float, float] = setting((0.0, 0.0), "Field-free line: moves the axis of rotation in x, y.")
    line_offset_m: float = setting(0.0, "Field-free line: added to its distance from that axis at no drive.")
    diameter_factor: float = setting(1.0, "Multiplies the particles' diameter.", gt=0)
    added_relaxation_s: float = setting(0.0, "Added to the particles' relaxation time.")
    axes: tuple[Literal["x", "y", "z"], ...] = setting((), "Each channel's coil, in place of receiver.axes.")
    gains: tuple[float, ...] = setting((), "Each channel's gain over the design's. Negative if inverted.")
    high_pass_hz: tuple[NonNegativeFloat, ...] = setting(
        (), "Each channel's high-pass. With the next three keys, it replaces the receiver's modelled chain."
    )
    resonance_hz: tuple[NonNegativeFloat, ...] = setting((), "Each channel's resonance.")
    quality: tuple[PositiveFloat, ...] = setting((), "Each channel's quality factor.")
    delays_s: tuple[float, ...] = setting((), "How much later each channel's signal arrives.")
    feedthrough_v: tuple[tuple[NonNegativeFloat, ...], ...] = setting(
        (), "For each channel and drive, the empty bore's peak voltage when phases_rad was found."
    )
    feedthrough_rad: tuple[tuple[float, ...], ...] = setting(
        (), "The phases of those cosines at a frame's first sample. Drift is measured from them."
    )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len({len(getattr(self, key)) for key in _CHAIN_KEYS}) > 1:
            raise ValueError(f"{', '.join(_CHAIN_KEYS)} belong together; give each a value for each channel")
        if [len(row) for row in self.feedthrough_v] != [len(row) for row in self.feedthrough_rad]:
            raise ValueError("feedthrough_v and feedthrough_rad differ in shape; give both, or neither")
        if 0 in self.gains:
            raise ValueError("a gain of 0 leaves no signal; set gains")
        return self

    @property
    def is_empty(self) -> bool:
        """Whether it leaves the design as it is."""
        return self == Alignment()

    @property
    def remainder(self) -> "Alignment":
        """What is left once the rest is folded into a scanner: the feedthrough, in that scanner's volts."""
        volts, phases = list(self.feedthrough_v), list(self.feedthrough_rad)
        for channel, gain in enumerate(self.gains if volts else ()):
            volts[channel] = tuple(value / abs(gain) for value in volts[channel])
            phases[channel] = tuple(phase + math.pi * (gain < 0) for phase in phases[channel])
        return Alignment(feedthrough_v=tuple(volts), feedthrough_rad=tuple(phases))

    def phase_rad(self, drive: int) -> float:
        return self.phases_rad[drive] if self.phases_rad else 0.0

    def strength(self, drive: int) -> float:
        return self.strengths[drive] if self.strengths else 1.0

    def check_counts(self, drives: int, channels: int) -> None:
        """Raise ValueError unless it suits a scanner with so many drive frequencies and receive channels."""
        counts = [(key, len(getattr(self, key)), drives, "drives") for key in ("phases_rad", "strengths")]
        counts += [("feedthrough_v", len(row), drives, "drives") for row in self.feedthrough_v]
        counts += [
            (key, len(getattr(self, key)), channels, "channels")
            for key in ("axes", "gains", "feedthrough_v", *_CHAIN_KEYS)
        ]
        for key, given, wanted, what in counts:
            if given not in (0, wanted):
                raise ValueError(
                    f"alignment.{key} has {given} values, but the scanner has {wanted} {what}; "
                    "align this scanner anew, or remove [scanner.alignment]"
                )
