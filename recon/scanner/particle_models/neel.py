"""Fixed particles whose moment turns within the core, with the easy axis along the field."""

from recon.scanner.particle_models.dynamic import Dynamic

_GYROMAGNETIC_RAD_PER_S_T = 1.75e11


class Neel(Dynamic):
    """`barrier` is the anisotropy energy K V over kT, and `damping` is Gilbert's alpha."""

    def __init__(self, thermal_field_t: float, barrier: float, damping: float) -> None:
        diffusion_s = (1 + damping**2) / (2 * damping * _GYROMAGNETIC_RAD_PER_S_T * thermal_field_t)
        super().__init__(thermal_field_t, diffusion_s, barrier)
