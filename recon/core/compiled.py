"""The Numba decorator for hot loops."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fast-math would also assume that no value is NaN, and so defeat checks of the input.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_IMPORT = re.compile(r"^(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*\)|.*))", re.M)


def compiled(function: Function) -> Function:
    """Compile with Numba on first use: cached on disk, vectorised, and run without the GIL."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    kernel: Any = numba.njit(cache=True, **options)(function)
    # Numba watches only the kernel's own file, yet builds in the code and constants that it imports.
    try:
        index = kernel._cache._cache_file
        index._source_stamp = index._source_stamp, _sources_digest(function.__module__)
    except (
        AttributeError
    ):  # Another Numba keeps its stamp elsewhere. Compiling anew is slow, but never stale.
        kernel = numba.njit(**options)(function)
    return cast(Function, kernel)


@cache
def _sources_digest(module: str) -> str:
    """A digest of all that a module imports, directly or not, from its own package and from this one."""
    packages = {name.partition(".")[0] for name in (module, __name__)}
    folders = {name: Path(path) for name in packages for path in getattr(sys.modules[name], "__path__", ())}
    sources: dict[str, bytes] = {}
    waiting = [module, __name__]
    while waiting:
        package, *parts = (name := waiting.pop()).split(".")
        if name not in sources and package in folders:
            sources[name], imported = _read(folders[package].joinpath(*parts))
            waiting += imported
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


@cache
def _read(stem: Path) -> tuple[bytes, list[str]]:
    """A module's source, and the names that it imports at its top level. Empty if there is no such module."""
    path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = []
    for plain, origin, members in _IMPORT.findall(source.decode(errors="replace")):
        imported += [plain or origin, *(f"{origin}.{member}" for member in re.findall(r"\w+", members))]
    return source, imported
