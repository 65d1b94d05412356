"""Particles that turn as a whole in a liquid, with the moment fixed in them."""

from recon.scanner.particle_models.dynamic import Dynamic


class Brownian(Dynamic):
    """`brownian_s` is the relaxation time at zero field: 3 viscosity x hydrodynamic volume / kT."""

    def __init__(self, thermal_field_t: float, brownian_s: float) -> None:
        super().__init__(thermal_field_t, brownian_s, barrier=0.0)
