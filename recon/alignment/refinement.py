"""Least squares on some of the unknowns, with the rest held."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares

from recon.alignment.fields import Values
from recon.alignment.model import WeightedModel
from recon.core.arrays import Array

Free = Mapping[str, Array | bool]
"""By name, a mask of the values that may change."""

# Large enough to stand out from the model's single precision.
_STEP = 4e-4
# How far these usually lie from their starting values. Many mixes of them give nearly the same signal, and
# a slight pull picks the plainest.
_USUAL = {
    "high_pass": 1.0, "resonance": 1.0, "quality": 1.0, "relaxation": 1.0, "delays": 0.5, "diameter": 0.3,
    "strengths": 0.3, "amounts": 0.3, "drifts": 0.3, "places": 0.3,
}  # fmt: skip
_PULL = 0.01
_LIMITS = {
    "strengths": 0.9,
    "diameter": 1.0,
    "amounts": 3.0,
    "quality": 4.0,
    "high_pass": 6.0,
    "resonance": 4.0,
}


def refine(
    model: WeightedModel, values: Values, start: Values | None, free: Free, scans: Sequence[int], rounds: int
) -> tuple[Values, float]:
    """The values that fit these scans best, and their sum of squares. They are pulled towards `start`."""
    masks = {name: np.broadcast_to(mask, values[name].shape) for name, mask in free.items()}
    first = np.concatenate([values[name][mask] for name, mask in masks.items()])
    centre = np.concatenate([(start or values)[name][mask] for name, mask in masks.items()])
    counts = [int(mask.sum()) for mask in masks.values()]
    pulls = np.repeat([bool(start) * _PULL / _USUAL.get(name, np.inf) for name in masks], counts)
    limits = np.repeat([_LIMITS.get(name, np.inf) for name in masks], counts)

    def unpacked(change: Array) -> Values:
        vector = np.clip(first + change, centre - limits, centre + limits)
        changed = dict(values)
        for (name, mask), part in zip(masks.items(), np.split(vector, np.cumsum(counts)[:-1]), strict=True):
            changed[name] = values[name].copy()
            changed[name][mask] = part
        return changed

    def differences(change: Array) -> Array:
        return np.concatenate([model.differences(unpacked(change), scans), pulls * (first + change - centre)])

    # The solver sees only as many rows as there are unknowns, and one more: the length of the differences,
    # and a Jacobian with the same normal equations. Decomposing the tall one would take most of the time.
    def length(change: Array) -> Array:
        return np.append(np.linalg.norm(differences(change)), np.zeros(len(first)))

    def jacobian(change: Array) -> Array:
        here = differences(change)
        tall = np.array([differences(change + step) - here for step in _STEP * np.eye(len(first))]) / _STEP
        along = tall @ here / max(np.linalg.norm(here), 1e-30)
        squares, vectors = np.linalg.eigh(tall @ tall.T - np.outer(along, along))
        return np.vstack([along, np.sqrt(np.maximum(squares, 0))[:, None] * vectors.T])

    result = least_squares(
        length, np.zeros(len(first)), jacobian, x_scale="jac", ftol=1e-3, xtol=1e-7, max_nfev=rounds
    )
    found = unpacked(result.x)
    return found | {"gains": model.predict(found, scans)[1]}, 2 * float(result.cost)
