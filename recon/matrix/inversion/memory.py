"""Estimate the memory that a factorisation needs, before it starts."""

import math

import psutil

from recon.core.errors import InputError
from recon.matrix.inversion.operators import BLOCK, Operator
from recon.matrix.inversion.settings import Inversion

_TILES_AT_ONCE = 8
_LEAST_TILE, _MOST_TILE = 64, 2048


def budget_bytes(settings: Inversion) -> float:
    free = psutil.virtual_memory().available
    return min(settings.memory_budget_bytes or 0.8 * free, free)


def check_free(needed: float, what: str, cure: str) -> None:
    """Raise `InputError` unless `needed` bytes are free. It ignores the factorisation's budget."""
    if needed > (free := psutil.virtual_memory().available):
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB are free. {cure}"
        )


def needed_bytes(operator: Operator, factorisation: str) -> float:
    """Estimate the peak memory of a factorisation that does not use the disk."""
    long, short = max(operator.shape), min(operator.shape)
    matrices, squares = {"svd": (4, 4.5), "qr": (3, 3), "eigen": (0, 3.5), "cholesky": (0, 1.5)}[
        factorisation
    ]
    blocks = 4 * min(BLOCK, long) * min(BLOCK, short)
    return (matrices * long * short + squares * short**2 + blocks) * operator.dtype.itemsize


def kept_bytes(operator: Operator, factorisation: str) -> float:
    """Estimate the memory that the finished factorisation occupies."""
    short, size = min(operator.shape), operator.dtype.itemsize
    return math.prod(operator.shape) * size if factorisation in ("svd", "qr") else short**2 * size / 2


def tile_on_disk(operator: Operator, factorisation: str, settings: Inversion) -> int | None:
    """Return the tile size for working on disk, or None if the work fits into memory.

    Only Cholesky can work on disk. Any other factorisation that does not fit raises `InputError`.
    """
    needed, budget = needed_bytes(operator, factorisation), budget_bytes(settings)
    if needed <= budget:
        return None
    if factorisation == "cholesky":
        tile = math.isqrt(int(budget / _TILES_AT_ONCE / operator.dtype.itemsize))
        return min(max(tile, _LEAST_TILE), _MOST_TILE)
    rows, unknowns = operator.shape
    raise InputError(
        f"The {factorisation} factorisation of {rows:,} x {unknowns:,} needs about {needed / 1e9:.3g} GB of "
        f"memory, and {budget / 1e9:.3g} GB may be used (recon.inversion.memory_budget_bytes, or what is "
        'free). Use fewer voxels, or set recon.inversion.factorisation to "cholesky", which can work on disk.'
    )
