"""The only module that uses FFTW. Plans are measured once and their wisdom is kept on disk."""

import platform
import threading

import numpy as np
import pyfftw

from recon import cache
from recon.arrays import Array

_PLANNING_S = 1.5
_planning = threading.Lock()


class RealTransform:
    """An unscaled single-precision transform along the last axis, on arrays that it owns. For one thread."""

    def __init__(self, rows: int, length: int, inverse: bool = False) -> None:
        self.signal: Array = pyfftw.empty_aligned((rows, length), np.float32)
        self.spectrum: Array = pyfftw.empty_aligned((rows, length // 2 + 1), np.complex64)
        arrays = (self.spectrum, self.signal) if inverse else (self.signal, self.spectrum)
        key = cache.fingerprint(
            [rows, length, inverse, platform.node(), platform.machine(), pyfftw.__version__]
        )
        path = cache.cache_folder() / f"wisdom-{key}.npz"
        with _planning:
            stored = cache.load(path)
            known = stored is not None and pyfftw.import_wisdom((b"", stored["single"].tobytes(), b""))[1]
            self._plan = pyfftw.FFTW(
                *arrays,
                direction="FFTW_BACKWARD" if inverse else "FFTW_FORWARD",
                flags=("FFTW_MEASURE", "FFTW_DESTROY_INPUT"),
                threads=1,
                planning_timelimit=_PLANNING_S,
            )
            if not known:
                cache.store(path, {"single": np.frombuffer(pyfftw.export_wisdom()[1], np.uint8)})

    def run(self) -> None:
        """Fill the output array. The input array is spoiled."""
        self._plan.execute()
