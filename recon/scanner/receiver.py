"""From the particles' moment to ADC counts."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from recon.arrays import Array
from recon.model import FilePath, Model, setting


class Receiver(Model):
    channels: int = setting(1, "Receive channels.", ge=1, le=256)
    axes: tuple[Literal["x", "y", "z"], ...] = setting(
        (), "The direction of each channel's coil. Empty means x, y, z in turn."
    )
    volts_per_count: tuple[float, ...] = setting(
        (1 / 32768,), "ADC gain: one value, or one for each channel.", min_length=1
    )
    sensitivity_v_s: float = setting(
        2e-7, "Volts for a unit amount of tracer whose moment changes by its saturation value in a second."
    )
    integrator_s: float = setting(
        0.0, "Time constant of an integrating front end, which records the moment. 0 for none.", ge=0
    )
    chain_files: tuple[FilePath, ...] = setting(
        (), "The measured receive chain: Touchstone, CSV (one, or magnitude and phase), HDF5 or MDF."
    )
    chain_corrected: bool = setting(False, "Whether frames arrive already divided by the receive chain.")
    high_pass_hz: float = setting(0.0, "Modelled chain: a first-order high-pass. 0 for none.", ge=0)
    resonance_hz: float = setting(0.0, "Modelled chain: the coil's resonance. 0 for none.", ge=0)
    quality: float = setting(1.0, "Modelled chain: quality factor of that resonance.", gt=0)

    @model_validator(mode="after")
    def _one_value_a_channel(self) -> Self:
        if len(self.axes) not in (0, self.channels):
            raise ValueError(f"there are {self.channels} channels; give as many axes, or none")
        if len(self.volts_per_count) not in (1, self.channels):
            raise ValueError(f"there are {self.channels} channels; give as many volts_per_count, or one")
        if 0 in self.volts_per_count or self.sensitivity_v_s == 0:
            raise ValueError("a gain of 0 leaves no signal; set volts_per_count and sensitivity_v_s")
        return self

    @property
    def axis_numbers(self) -> tuple[int, ...]:
        return tuple("xyz".index(axis) for axis in self.axes) or tuple(n % 3 for n in range(self.channels))

    @property
    def gains(self) -> Array:
        """(channels,) volts a count."""
        return np.broadcast_to(np.array(self.volts_per_count), self.channels)

    @property
    def has_chain(self) -> bool:
        return bool(self.chain_files or self.high_pass_hz or self.resonance_hz)
