"""The Numba decorator for hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fast-math would also assume that no value is NaN, and so defeat checks of the input.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def compiled(function: Function) -> Function:
    """Compile with Numba on first use: cached on disk, vectorised, and run without the GIL."""
    return cast(
        Function, numba.njit(nogil=True, cache=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    )
