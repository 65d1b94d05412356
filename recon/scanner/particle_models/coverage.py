"""Refuse a particle model on a scanner that it does not cover."""

from recon.core.errors import InputError
from recon.scanner.particles import Particles
from recon.scanner.trajectory import Trajectory


def check_covered(particles: Particles, trajectory: Trajectory) -> None:
    """Raise `InputError` if the model cannot give the signal of these fields."""
    drives = len(trajectory.drive_frequencies_hz)
    if particles.model in ("brownian", "neel") and drives != 1:
        raise InputError(
            f'The model "{particles.model}" holds for one drive along one axis, and this scanner has '
            f"{drives}. "
            'Set scanner.particles.model to "single", "lognormal" or "anisotropic", or measure a matrix.'
        )
    if particles.model == "anisotropic" and trajectory.steps > 1 and any(particles.easy_axis[1:]):
        raise InputError(
            "With a turning slice, the anisotropic model needs easy axes along the bore. Set "
            "scanner.particles.easy_axis to [1, 0, 0], or choose another model."
        )
