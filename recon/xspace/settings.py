"""The `[recon.gridding]` table."""

from recon.core.model import Count, Model, setting


class Gridding(Model):
    """Settings of x-space gridding."""

    pixels: tuple[Count, ...] = setting(
        (),
        "Size of the raw image along x, y and z. Empty picks one from the particles' resolution.",
        max_length=3,
    )
    velocity_compensation: bool = setting(True, "Divide by the speed of the field-free point.")
    fill_in: bool = setting(True, "Interpolate linearly between the lines of the path.")
    restore_baseline: bool = setting(
        True, "Make up for the lost fundamental by taking both ends of each sweep to be free of tracer."
    )
