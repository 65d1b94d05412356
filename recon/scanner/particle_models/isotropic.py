"""The base of models whose moment lies along the field and depends only on its strength."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array
from recon.scanner.particle_models.base import ParticleModel, Sweep


class Isotropic(ParticleModel):
    """Particles in equilibrium that have no preferred direction."""

    @abstractmethod
    def susceptibilities(self, strength_t: Array) -> tuple[Array, Array]:
        """Return the differential response across the field, m / B, and along it, dm / dB, in 1/T."""

    def equilibrium(self, field_t: Array) -> Array:
        """Return the moment at rest."""
        return np.asarray(field_t * self.susceptibilities(np.abs(field_t))[0])

    def slope(self, field_t: Sequence[Array], axis: int, sweep: Sweep) -> Array:
        """Return d moment / d field along one axis."""
        square = field_t[0] ** 2 + field_t[1] ** 2 + field_t[2] ** 2
        across, along = self.susceptibilities(np.sqrt(square))
        return np.asarray(across + (along - across) * field_t[axis] ** 2 / np.maximum(square, 1e-60))
