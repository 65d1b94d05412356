"""Solve a linear system that is given as plain arrays, with no scanner."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import silent
from recon.matrix.inversion.inverse import invert
from recon.matrix.system import real_rows
from recon.methods.matrix_based import MatrixBased
from recon.methods.registry import methods
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import Problem


def solve(
    matrix: ArrayLike,
    signal: ArrayLike,
    method: str = "kaczmarz",
    relative_lambda: float = 1e-3,
    *,
    nonnegative: bool = False,
    iterations: int | None = None,
    tolerance: float = 1e-5,
    l1: float = 0.0,
    total_variation: float = 0.0,
    shape: tuple[int, ...] | None = None,
) -> Array:
    """Find the real amounts x that minimise ``|S x - b|^2 + lambda |x|^2``.

    Parameters
    ----------
    matrix : array_like
        The system matrix S, (rows, voxels), real or complex.
    signal : array_like
        The measurement b, (rows,), or (frames, rows) for several.
    method : {"kaczmarz", "cg", "fista", "pinv"}
        The solver. All reach the same minimum; pinv is the fastest for many frames.
    relative_lambda : float
        The Tikhonov weight, as in MPIReco: lambda is this times the mean squared norm of S's columns.
    nonnegative : bool
        Allow no negative amounts. The iterative methods solve under this constraint; pinv cuts them off.
    iterations : int, optional
        Take exactly this many steps (for kaczmarz, MPIReco's sweeps) in place of solving to convergence.
    tolerance : float
        Converged means that the last third of the steps changed x by less than this fraction.
    l1, total_variation : float
        For fista: weights of these priors, relative as lambda is. Total variation needs `shape`.
    shape : tuple of int, optional
        The image's shape, such as (z, y, x), with the last axis fastest in S's columns.

    Returns
    -------
    ndarray
        float32, (voxels,) or `shape`, behind an axis of frames if the signal has one.

    Examples
    --------
    >>> matrix = numpy.array([[2.0, 0.0], [1.0, 1.0], [0.0, 3.0]])
    >>> fieldfree.solve(matrix, matrix @ [1.0, 0.5], method="cg", relative_lambda=0).round(3)
    array([1. , 0.5], dtype=float32)
    """
    system, data = _checked(matrix, signal)
    voxels = system.shape[1]
    if shape is not None and (math.prod(shape) != voxels or len(shape) > 3):
        raise InputError(f"shape is {shape}, but the matrix has {voxels} columns. Give its (z, y, x).")
    if total_variation and shape is None:
        raise InputError("Total variation needs to know which voxels are neighbours. Give shape=(z, y, x).")
    solver = {"iterations": iterations, "tolerance": tolerance, "l1": l1, "total_variation": total_variation}
    chosen = _matrix_method(method)
    settings = _settings(chosen, relative_lambda, nonnegative, solver)
    # Signals in SI units can be so small that their squares leave the range of float32.
    matrix_scale, data_scale = np.abs(system).max(), np.abs(data).max() or 1.0
    kind = np.complex128 if np.iscomplexobj(system) or np.iscomplexobj(data) else np.float64
    system = np.ascontiguousarray(system / matrix_scale, kind)
    frames = np.ascontiguousarray(np.atleast_2d(data) / data_scale, kind)
    gain = data_scale / matrix_scale
    if chosen.is_iterative:
        # The priors are linear in the amounts, so their weights follow the scale.
        priors = settings.solver.replace(l1=l1 / gain, total_variation=total_variation / gain)
        amounts = _iterate(chosen, system, frames, shape or (voxels,), settings.replace(solver=priors))
    else:
        inverse = invert(real_rows(system), relative_lambda, settings.inversion).matrix
        amounts = np.maximum(frames.view(float) @ inverse.T, 0 if nonnegative else -np.inf)
    return np.asarray(amounts * gain, np.float32).reshape(*data.shape[:-1], *(shape or (voxels,)))


def _iterate(
    method: MatrixBased, system: Array, frames: Array, shape: tuple[int, ...], settings: ReconSettings
) -> Array:
    single = np.complex64 if np.iscomplexobj(system) else np.float32
    z, y, x = (1, 1, *shape)[-3:]
    estimator = method.estimator(Problem(system.astype(single), (z, y, x)), settings, silent)
    return np.array([estimator.run(frame) for frame in frames.astype(single)], float)


def _checked(matrix: ArrayLike, signal: ArrayLike) -> tuple[Array, Array]:
    system, data = np.asarray(matrix), np.asarray(signal)
    for name, array in (("matrix", system), ("signal", data)):
        if array.dtype.kind not in "iufc":
            raise InputError(
                f"The {name} is no dense array of numbers. Use toarray() on a sparse matrix, and "
                "fieldfree.reconstruct for files."
            )
        if not array.size or not np.isfinite(array).all():
            raise InputError(
                f"The {name} is empty, or holds what is not a finite number. Mend or drop those."
            )
    if system.ndim != 2 or data.ndim not in (1, 2) or data.shape[-1] != len(system):
        raise InputError(
            f"The matrix has the shape {system.shape} and the signal {data.shape}. Give the matrix as "
            "(rows, voxels), and the signal as (rows,) or (frames, rows)."
        )
    if not system.any():
        raise InputError("The matrix holds nothing but zeros. Check what made it.")
    return system, data


def _matrix_method(name: str) -> MatrixBased:
    offered = {name: method for name, method in methods().items() if isinstance(method, MatrixBased)}
    if name not in offered:
        raise InputError(f"The method {name!r} does not solve bare arrays. Use one of {', '.join(offered)}.")
    return offered[name]


def _settings(
    method: MatrixBased, relative_lambda: float, nonnegative: bool, solver: dict[str, Any]
) -> ReconSettings:
    if isinstance(relative_lambda, str):
        raise InputError("Bare arrays say nothing of their noise. Give relative_lambda as a number.")
    if solver["iterations"] and not method.is_iterative:
        raise InputError(f"The method {method.name!r} does not iterate. Leave out iterations.")
    given = {"method": method.name, "relative_lambda": relative_lambda, "nonnegative": nonnegative}
    try:
        settings = ReconSettings.model_validate(
            given | {"solver": solver, "inversion": {"precision": "double"}}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][-1]} is {problem['input']!r}. {problem['msg']}.") from None
    for prior in ("l1", "total_variation"):
        if solver[prior] and f"recon.solver.{prior}" not in method.nonlinear_settings(settings):
            raise InputError(f"The method {method.name!r} has no {prior} prior. Use method='fista'.")
    return settings
