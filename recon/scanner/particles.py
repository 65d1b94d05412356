"""The `[scanner.particles]` table: the tracer, and the model of its magnetisation."""

import math
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from recon.core.arrays import Array, Vector3
from recon.core.model import Model, resolve, setting
from recon.scanner.particle_models.base import ParticleModel

BOLTZMANN_J_PER_K = 1.380649e-23
ModelName = Literal["single", "lognormal", "anisotropic", "brownian", "neel"]
# Each model's class, and what it takes after the thermal field. They are imported on use, as they load Numba.
_MODELS = {
    "single": ("recon.scanner.particle_models.single:SingleSize", ()),
    "lognormal": ("recon.scanner.particle_models.lognormal:LogNormal", ("spread",)),
    "anisotropic": ("recon.scanner.particle_models.anisotropic:Anisotropic", ("barrier", "easy_axis")),
    "brownian": ("recon.scanner.particle_models.brownian:Brownian", ("relaxation_s",)),
    "neel": ("recon.scanner.particle_models.neel:Neel", ("barrier", "damping")),
}
_NEEDS = {
    "spread": "spread",
    "anisotropy_j_per_m3": "barrier",
    "easy_axis": "easy_axis",
    "damping": "damping",
}
_HIGHEST_BARRIER = 200


class Particles(Model):
    """The tracer. By default it is Langevin particles of one size, with a Debye lag.

    Parameters
    ----------
    diameter_m : float, optional
        Core diameter in metres; for a distribution, the median by number.
    magnetisation_a_per_m : float, optional
        Saturation magnetisation of the core in A/m.
    temperature_k : float, optional
        Temperature in kelvin.
    relaxation_s : float, optional
        Debye time constant in seconds, 0 for none. For the Brownian model, its time at zero field.
    model : {"single", "lognormal", "anisotropic", "brownian", "neel"}, optional
        How the particles magnetise.
    spread : float, optional
        For "lognormal": the standard deviation of ln d.
    anisotropy_j_per_m3 : float, optional
        For "anisotropic" and "neel": the uniaxial anisotropy constant in J/m^3.
    easy_axis : tuple of float, optional
        For "anisotropic": the direction (x, y, z) of all easy axes.
    damping : float, optional
        For "neel": Gilbert's alpha.
    """

    diameter_m: float = setting(
        30e-9, "Core diameter. For lognormal, the median by number.", ge=1e-9, le=2e-7
    )
    magnetisation_a_per_m: float = setting(474e3, "Saturation magnetisation of the core.", gt=0)
    temperature_k: float = setting(295.0, "Temperature.", gt=0)
    relaxation_s: float = setting(0.0, "Debye time constant. For brownian, the time at zero field.", ge=0)
    model: ModelName = setting("single", "How they magnetise. brownian and neel need a drive along one axis.")
    spread: float = setting(0.0, "lognormal: the standard deviation of ln d.", ge=0, le=0.8)
    anisotropy_j_per_m3: float = setting(0.0, "anisotropic and neel: the uniaxial anisotropy constant.", ge=0)
    easy_axis: Vector3 = setting((1.0, 0.0, 0.0), "anisotropic: the direction of all easy axes.")
    damping: float = setting(0.1, "neel: Gilbert's damping constant.", gt=0, le=10)

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        for key, needed in _NEEDS.items():
            if (
                needed not in _MODELS[self.model][1]
                and getattr(self, key) != type(self).model_fields[key].default
            ):
                users = " or ".join(f'"{name}"' for name, (_, taken) in _MODELS.items() if needed in taken)
                raise ValueError(
                    f'the model "{self.model}" has no {key}; leave it out, or set model to {users}'
                )
        if self.model == "brownian" and not self.relaxation_s:
            raise ValueError('the model "brownian" needs its time at zero field; set relaxation_s')
        if not any(self.easy_axis):
            raise ValueError("easy_axis has no direction; give one, such as [0, 0, 1]")
        if self.barrier > _HIGHEST_BARRIER:
            raise ValueError(
                f"the anisotropy is {self.barrier:.0f} kT, and the models reach {_HIGHEST_BARRIER}; lower it"
            )
        return self

    @property
    def thermal_field_t(self) -> float:
        """kT over the moment of a core of `diameter_m`, in tesla."""
        moment = self.magnetisation_a_per_m * math.pi / 6 * self.diameter_m**3
        return BOLTZMANN_J_PER_K * self.temperature_k / moment

    @property
    def barrier(self) -> float:
        """The anisotropy energy of a core over kT."""
        return self.anisotropy_j_per_m3 / (self.magnetisation_a_per_m * self.thermal_field_t)

    @property
    def field_scale_t(self) -> float:
        """The field kT / m in tesla, of the Langevin particles that give the same resolution."""
        return self.thermal_field_t if self.model == "single" else self.behaviour.field_scale_t

    @property
    def behaviour(self) -> ParticleModel:
        """The chosen model, without the Debye lag."""
        return _behaviour(self)

    @property
    def debye_s(self) -> float:
        """The Debye lag in seconds that acts on the model's moment. The Brownian model holds its own."""
        return 0.0 if self.model == "brownian" else self.relaxation_s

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
        return 1 / (1 + 2j * math.pi * frequencies_hz * self.debye_s)

    def periodic_moment(self, field_t: Array, period_s: float) -> Array:
        """Return the moment over its saturation value, in a periodic field that keeps its axis.

        Parameters
        ----------
        field_t : ndarray
            (samples,) one period in tesla, evenly spaced and without its last point. It lies along the easy
            axis, if there is one.
        period_s : float
            The period in seconds.

        Returns
        -------
        ndarray
            (samples,) between -1 and 1.
        """
        spectrum = np.fft.rfft(self.behaviour.cycle(field_t, period_s))
        return np.fft.irfft(
            spectrum * self.relaxation_response(np.arange(len(spectrum)) / period_s), len(field_t)
        )


@lru_cache(maxsize=8)
def _behaviour(particles: Particles) -> ParticleModel:
    kind, names = _MODELS[particles.model]
    model: ParticleModel = resolve(kind)(
        particles.thermal_field_t, *(getattr(particles, name) for name in names)
    )
    return model
