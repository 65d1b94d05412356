"""The `[scanner.receiver]` table: coils, receive chain and ADC gain."""

from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from recon.core.arrays import Array
from recon.core.model import FilePath, Model, setting
from recon.scanner.alignment import Alignment

Chain = tuple[NonNegativeFloat, NonNegativeFloat, PositiveFloat, float]


class Receiver(Model):
    """The receive coils, their analogue chain and the ADC's gain.

    Parameters
    ----------
    channels : int, optional
        The number of receive channels.
    axes : tuple of {"x", "y", "z"}, optional
        The direction of each channel's coil. By default x, y and z in turn.
    volts_per_count : tuple of float, optional
        The ADC's gain: one value, or one for each channel.
    sensitivity_v_s : float, optional
        Volts induced by a unit amount of tracer whose moment changes by its saturation value in a second.
    integrator_s : float, optional
        Time constant of an integrating front end in seconds; 0 for none.
    chain_files : tuple of Path, optional
        Files of the measured transfer function.
    chain_corrected : bool, optional
        Whether frames arrive already divided by the transfer function.
    high_pass_hz, resonance_hz : float, optional
        The modelled chain's first-order high-pass corner and coil resonance, in Hz; 0 for none.
    quality : float, optional
        The quality factor of that resonance.
    reference_channel : int, optional
        A channel, counted from 1, that records the drives for phase tracking and is not imaged.
    """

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
    channel_chains: tuple[Chain, ...] = setting(
        (),
        "In place of those three, for each channel: high-pass in Hz, resonance in Hz, quality, delay in s.",
    )
    reference_channel: int | None = setting(
        None, "A channel, counted from 1, that records the drives for phase tracking and is not imaged.", ge=1
    )

    @model_validator(mode="after")
    def _one_value_a_channel(self) -> Self:
        if len(self.axes) not in (0, self.channels):
            raise ValueError(f"there are {self.channels} channels; give as many axes, or none")
        if len(self.volts_per_count) not in (1, self.channels):
            raise ValueError(f"there are {self.channels} channels; give as many volts_per_count, or one")
        if len(self.channel_chains) not in (0, self.channels):
            raise ValueError(f"there are {self.channels} channels; give as many channel_chains, or none")
        if self.reference_channel and self.channels < max(2, self.reference_channel):
            raise ValueError("reference_channel must be one of two or more channels; raise channels")
        if 0 in self.volts_per_count or self.sensitivity_v_s == 0:
            raise ValueError("a gain of 0 leaves no signal; set volts_per_count and sensitivity_v_s")
        return self

    @property
    def axis_numbers(self) -> tuple[int, ...]:
        """Each channel's coil direction: 0 for x, 1 for y, 2 for z."""
        return tuple("xyz".index(axis) for axis in self.axes) or tuple(n % 3 for n in range(self.channels))

    @property
    def sees_tracer(self) -> Array:
        """(channels,) True for each receive coil, and False for the reference input."""
        return np.asarray(np.arange(1, self.channels + 1) != self.reference_channel)

    @property
    def gains(self) -> Array:
        """(channels,) ADC gains in volts per count."""
        return np.broadcast_to(np.array(self.volts_per_count), self.channels)

    @property
    def modelled_chains(self) -> tuple[Chain, ...]:
        """Each channel's high-pass, resonance, quality factor and delay."""
        return (
            self.channel_chains
            or ((self.high_pass_hz, self.resonance_hz, self.quality, 0.0),) * self.channels
        )

    def aligned(self, alignment: Alignment) -> Self:
        """Return a copy with an alignment's coils and chains. An inverted channel gets a negative gain.

        Parameters
        ----------
        alignment : Alignment
            What `fieldfree align` found.
        """
        chains = zip(
            alignment.high_pass_hz, alignment.resonance_hz, alignment.quality, alignment.delays_s, strict=True
        )
        return self.replace(
            axes=alignment.axes or self.axes,
            volts_per_count=(self.gains / alignment.gains).tolist()
            if alignment.gains
            else self.volts_per_count,
            channel_chains=tuple(chains) or self.channel_chains,
        )

    @property
    def has_chain(self) -> bool:
        """Whether a measured or modelled receive chain is set."""
        return bool(self.chain_files or self.high_pass_hz or self.resonance_hz or self.channel_chains)
