"""An array that is costly to compute, and so is computed only if someone asks for it."""

import threading
from collections.abc import Callable

from recon.core.arrays import Array
from recon.core.progress import Progress, silent


class Deferred:
    """Computes an array at the first call of `get`, and keeps it. Any thread may call."""

    def __init__(self, compute: Callable[[Progress], Array]) -> None:
        self._compute, self._lock = compute, threading.Lock()
        self.known: Array | None = None
        """The array, or None while it has not been computed."""

    def get(self, progress: Progress = silent) -> Array:
        """Return the array. The first call blocks while it is computed."""
        with self._lock:
            if self.known is None:
                self.known = self._compute(progress)
            return self.known
