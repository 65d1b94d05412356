"""The tracer: Langevin particles with Debye relaxation."""

import math

from recon.core.arrays import Array
from recon.core.model import Model, setting

BOLTZMANN_J_PER_K = 1.380649e-23


class Particles(Model):
    """The tracer: single-size Langevin particles with Debye relaxation.

    Parameters
    ----------
    diameter_m : float, optional
        Core diameter in metres.
    magnetisation_a_per_m : float, optional
        Saturation magnetisation of the core in A/m.
    temperature_k : float, optional
        Temperature in kelvin.
    relaxation_s : float, optional
        Debye time constant in seconds; 0 for none.
    """

    diameter_m: float = setting(30e-9, "Core diameter.", ge=1e-9, le=2e-7)
    magnetisation_a_per_m: float = setting(474e3, "Saturation magnetisation of the core.", gt=0)
    temperature_k: float = setting(295.0, "Temperature.", gt=0)
    relaxation_s: float = setting(0.0, "Debye time constant.", ge=0)

    @property
    def field_scale_t(self) -> float:
        """The field kT / m in tesla, at which the Langevin function's argument is 1."""
        moment = self.magnetisation_a_per_m * math.pi / 6 * self.diameter_m**3
        return BOLTZMANN_J_PER_K * self.temperature_k / moment

    def relaxation_response(self, frequencies_hz: Array) -> Array:
        """Return the Debye response 1 / (1 + 2 pi i f tau).

        Parameters
        ----------
        frequencies_hz : ndarray
            Frequencies in Hz.

        Returns
        -------
        ndarray
            Complex gains of the same shape.
        """
        return 1 / (1 + 2j * math.pi * frequencies_hz * self.relaxation_s)
