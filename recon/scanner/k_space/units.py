"""The units of a stored trajectory, which no format states."""

from typing import Literal

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError

Units = Literal[
    "auto", "cycles/pixel", "radians/pixel", "nyquist", "cycles/fov", "cycles/encoded-fov",
    "cycles/m", "cycles/cm", "cycles/mm", "radians/m", "radians/mm",
]  # fmt: skip

# Ratios by which a trajectory may miss the edge of k-space. The tightest that any unit meets decides.
_TOLERANCES = (1.03, 1.12, 1.5)
# With so many units a loose fit may be chance, so it is accepted only for these.
_COMMON = ("cycles/pixel", "radians/pixel", "cycles/fov")


def scales(pitch_m: Array, field_m: Array, encoded_field_m: Array, has_lengths: bool) -> dict[str, Array]:
    """Return each unit's factors along x, y and z that convert it to cycles a metre."""
    relative = {
        "cycles/pixel": 1 / pitch_m,
        "radians/pixel": 1 / (2 * np.pi * pitch_m),
        "nyquist": 0.5 / pitch_m,
        "cycles/fov": 1 / field_m,
        "cycles/encoded-fov": 1 / encoded_field_m,
    }
    absolute = {"cycles/m": 1, "cycles/cm": 1e2, "cycles/mm": 1e3}
    absolute |= {"radians/m": 0.5 / np.pi, "radians/mm": 500 / np.pi}
    return relative | {name: np.full(3, value, float) for name, value in absolute.items() if has_lengths}


def choose_scale(units: str, offered: dict[str, Array], reach: Array, pitch_m: Array, name: str) -> Array:
    """Return the factors for `units`. With "auto", infer them from `reach`, each axis's greatest |k|."""
    if units in offered:
        return offered[units]
    if units != "auto":
        raise InputError(f"k in {units} needs the field of view. Set scanner.trajectory.extent_m.")
    edges = {unit: float((2 * reach * scale * pitch_m).max()) for unit, scale in offered.items()}
    fitting: list[str] = []
    for tolerance in _TOLERANCES:
        fitting = fitting or [unit for unit, edge in edges.items() if 1 / tolerance <= edge <= tolerance]
    is_credible = fitting and (
        fitting[0] in _COMMON or abs(np.log(edges[fitting[0]])) <= np.log(_TOLERANCES[1])
    )
    if is_credible and all(
        np.allclose(offered[unit] * reach, offered[fitting[0]] * reach, rtol=1e-3, atol=0) for unit in fitting
    ):
        return offered[fitting[0]]
    problem = f"may be {' or '.join(fitting)}" if fitting else "fits the matrix in no known unit"
    raise InputError(
        f"The trajectory in {name} reaches {reach.max():.4g}, which {problem}. Say which with "
        f"--set scanner.trajectory.units=UNIT, where UNIT is one of {', '.join(offered)}."
    )
