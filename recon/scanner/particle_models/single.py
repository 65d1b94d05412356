"""Langevin particles of one size."""

from functools import cached_property

import numpy as np

from recon.core.arrays import Array
from recon.scanner.langevin import add_moments, langevin_terms
from recon.scanner.particle_models.base import FieldInTime, MomentAdder
from recon.scanner.particle_models.isotropic import Isotropic


class SingleSize(Isotropic):
    """The moment is coth(x) - 1 / x, with x the field over the thermal field."""

    @cached_property
    def field_scale_t(self) -> float:
        """The thermal field itself."""
        return self.thermal_field_t

    def susceptibilities(self, strength_t: Array) -> tuple[Array, Array]:
        """Return m / B and dm / dB."""
        across, along = langevin_terms(strength_t / self.thermal_field_t)
        return across / self.thermal_field_t, along / self.thermal_field_t

    def adder(self, field: FieldInTime) -> MomentAdder:
        """Prepare the sum over points, which evaluates the Langevin function directly."""
        terms = field.terms / np.float32(self.thermal_field_t)
        return lambda space, amounts, axes, out: add_moments(space, terms, amounts, axes, out)
