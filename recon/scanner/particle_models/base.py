"""What the simulator, simulated matrices, deconvolution and the fit ask of a particle model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recon.core.arrays import Array

# The full width at half maximum of the Langevin function's derivative, in units of its argument.
LANGEVIN_WIDTH = 4.16

MomentAdder = Callable[[Array, Array, Array, Array], None]
"""Takes float32 space (points, 3, terms) in tesla, amounts and the coils' axes; adds to (coils, times)."""


@dataclass(frozen=True, eq=False)
class FieldInTime:
    """The part of the field that depends on time. A point's field is its `space` times these terms."""

    terms_at: Callable[[Array], Array]
    """Gives (terms, times) for any times in seconds."""
    times_s: Array
    """When the moments are wanted."""
    frequency_hz: float
    """The drive's frequency, which matters only where there is just one."""

    @property
    def terms(self) -> Array:
        """The terms at `times_s`, as float32."""
        return self.terms_at(self.times_s).astype(np.float32, order="C")


@dataclass(frozen=True)
class Sweep:
    """A sine that drives the particles back and forth, for models whose kernel depends on it."""

    amplitude_t: float
    frequency_hz: float


class ParticleModel(ABC):
    """The mean moment of particles in a field, in units of their saturation moment.

    `thermal_field_t` is kT over one core's moment: the field at which the Langevin function's argument is 1.
    """

    def __init__(self, thermal_field_t: float) -> None:
        self.thermal_field_t = thermal_field_t

    @abstractmethod
    def equilibrium(self, field_t: Array) -> Array:
        """Return the moment at rest in a field that lies along the easy axis, if there is one."""

    @abstractmethod
    def adder(self, field: FieldInTime) -> MomentAdder:
        """Prepare the fast sum of many points' moments over time."""

    @abstractmethod
    def slope(self, field_t: Sequence[Array], axis: int, sweep: Sweep) -> Array:
        """Return d moment / d field along one axis, in 1/T, at fields given as their x, y and z parts.

        This is the point spread function of x-space imaging.
        """

    def cycle(self, field_t: Array, period_s: float) -> Array:
        """Return the periodic moment for one period of a field that keeps its axis, evenly sampled."""
        return self.equilibrium(field_t)

    @cached_property
    def field_scale_t(self) -> float:
        """The thermal field of single-size Langevin particles whose point spread function is as wide."""
        fields_t = self.thermal_field_t * np.concatenate([[0], np.geomspace(1e-6, 10, 1500)])
        slopes = np.diff(self.equilibrium(fields_t)) / np.diff(fields_t)
        half_t = np.interp(-slopes[0] / 2, -slopes, (fields_t[1:] + fields_t[:-1]) / 2)
        return float(2 * half_t / LANGEVIN_WIDTH)
