"""The tracer: Langevin particles with Debye relaxation."""

import math

from recon.arrays import Array
from recon.model import Model, setting

BOLTZMANN_J_PER_K = 1.380649e-23


class Particles(Model):
    diameter_m: float = setting(30e-9, "Core diameter.", ge=1e-9, le=2e-7)
    magnetisation_a_per_m: float = setting(474e3, "Saturation magnetisation of the core.", gt=0)
    temperature_k: float = setting(295.0, "Temperature.", gt=0)
    relaxation_s: float = setting(0.0, "Debye time constant.", ge=0)

    @property
    def field_scale_t(self) -> float:
        """kT / m: the field at which the Langevin function's argument is 1."""
        moment = self.magnetisation_a_per_m * math.pi / 6 * self.diameter_m**3
        return BOLTZMANN_J_PER_K * self.temperature_k / moment

    def relaxation_response(self, frequencies_hz: Array) -> Array:
        return 1 / (1 + 2j * math.pi * frequencies_hz * self.relaxation_s)
