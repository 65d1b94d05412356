"""The `[recon.solver]` table."""

from recon.core.model import Model, setting


class SolverSettings(Model):
    """Settings of the iterative solvers."""

    iterations: int | None = setting(
        None,
        "Take exactly this many steps from zero in every frame; for kaczmarz, MPIReco's sweeps. If left out, "
        "solve until converged or, when live, until the time is up.",
        ge=1,
        le=10**7,
    )
    tolerance: float = setting(
        1e-3, "Converged: the last third of the steps moved the image by less than this fraction.", gt=0, lt=1
    )
    most_iterations: int = setting(50_000, "Give up converging after this many steps, with a warning.", ge=1)
    warm_start: bool = setting(True, "Live: start from the previous image.")
    time_share: float = setting(
        0.5,
        "Live: the time budget, as a fraction of the time between two frames. Above 1 skips frames.",
        gt=0,
    )
    real: bool = setting(
        True, "Solve for real amounts. Off solves for complex ones, and shows their magnitude."
    )
    l1: float = setting(
        0.0, "fista: weight of the L1 norm, which favours few voxels. Relative, as lambda.", ge=0
    )
    total_variation: float = setting(
        0.0, "fista: weight of the total variation, which favours even regions. Relative, as lambda.", ge=0
    )
    image_based: bool = setting(
        False,
        "Iterate on the image-based matrix of image-pinv, not the Fourier one. A turning slice always does.",
    )
    discrepancy: float = setting(
        1.02,
        "Automatic lambda: the allowed ratio of the residual to the noise. More is smoother.",
        ge=1,
        le=100,
    )
