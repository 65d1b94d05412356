"""FFTW, behind one module. Plans are measured once, and their wisdom is kept on disk."""

import importlib
import platform
import sys
import threading
from typing import Any

import numpy as np

from recon.core import cache
from recon.core.arrays import Array

_PLANNING_S = 1.5
_LINE_BYTES = 64
_planning = threading.Lock()


def _import_pyfftw() -> Any:
    """Import pyFFTW without its Dask wrapper, which would take a sixth of the app's start-up time."""
    wrapper, absent = "dask.array.fft", None
    modules: dict[str, Any] = sys.modules
    modules.setdefault(wrapper, absent)
    try:
        return importlib.import_module("pyfftw")
    finally:
        if modules[wrapper] is absent:
            del modules[wrapper]


pyfftw = _import_pyfftw()


class Transform:
    """An unscaled single-precision transform along the last axis, on arrays that it owns. For one thread."""

    def __init__(self, source: Array, target: Array, direction: str) -> None:
        self.source, self.target = source, target
        machine = platform.node(), platform.machine(), pyfftw.__version__
        path = (
            cache.cache_folder()
            / f"wisdom-{cache.fingerprint([source.shape, target.shape, direction, machine])}.npz"
        )
        with _planning:
            stored = cache.load(path)
            known = stored is not None and pyfftw.import_wisdom((b"", stored["single"].tobytes(), b""))[1]
            self._plan = pyfftw.FFTW(
                source,
                target,
                direction=direction,
                flags=["FFTW_MEASURE"],
                threads=1,
                planning_timelimit=_PLANNING_S,
            )
            if not known:
                cache.store(path, {"single": np.frombuffer(pyfftw.export_wisdom()[1], np.uint8)})
        source[...] = 0
        self._sources, self._targets = _aligned_stack(source, 0), _aligned_stack(target, 0)
        self._pairs: list[tuple[Array, Array]] = []

    def run(self) -> Array:
        """Transform `source` into `target` and return that. `source` is unchanged."""
        self._plan.execute()
        return self.target

    def sources(self, count: int) -> Array:
        """Return the input of `run_block`, (count, *source.shape). It is zero where it was never written."""
        if count > len(self._pairs):
            room = 1 << (count - 1).bit_length()
            self._sources, self._targets = (
                _aligned_stack(self.source, room),
                _aligned_stack(self.target, room),
            )
            self._pairs = list(zip(self._sources, self._targets, strict=True))
        return self._sources[:count]

    def run_block(self, count: int) -> Array:
        """Transform each of `sources(count)`. The next call overwrites the result.

        They share the plan of `run`, since another plan would round differently.
        """
        try:
            for source, target in self._pairs[:count]:
                self._plan.update_arrays(source, target)
                self._plan.execute()
        finally:
            self._plan.update_arrays(self.source, self.target)
        return self._targets[:count]


def _aligned_stack(like: Array, count: int) -> Array:
    """Allocate zeros (count, *like.shape), in which each array begins on a cache line."""
    length = like.size + -like.size % (_LINE_BYTES // like.itemsize)
    rows: Array = pyfftw.zeros_aligned((count, length), like.dtype, n=_LINE_BYTES)
    return rows[:, : like.size].reshape(count, *like.shape)


def real_forward(rows: int, length: int) -> Transform:
    """Plan a real FFT from (rows, length) to (rows, length // 2 + 1)."""
    source = pyfftw.empty_aligned((rows, length), np.float32)
    return Transform(source, pyfftw.empty_aligned((rows, length // 2 + 1), np.complex64), "FFTW_FORWARD")


def real_inverse(rows: int, length: int) -> Transform:
    """Plan an unscaled inverse real FFT from (rows, length // 2 + 1) to (rows, length)."""
    source = pyfftw.empty_aligned((rows, length // 2 + 1), np.complex64)
    return Transform(source, pyfftw.empty_aligned((rows, length), np.float32), "FFTW_BACKWARD")


def complex_inverse(length: int) -> Transform:
    """Plan an unscaled inverse complex FFT."""
    source, target = (pyfftw.empty_aligned(length, np.complex64) for _ in range(2))
    return Transform(source, target, "FFTW_BACKWARD")
