"""Process-wide settings that reduce the loop's latency. They are restored when the last loop closes."""

import gc
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import ClassVar

from threadpoolctl import ThreadpoolController

# The pipeline releases the GIL some twenty times a frame, and may wait one switch interval for it each time.
_SWITCH_INTERVAL_S = 2e-4
_LONG_COLLECTION_S = 0.03
_COLLECT_EVERY_S = 10.0
_FROZEN_BY_PYTHON = 10_000


class _Collections:
    """Keeps garbage collections short.

    A full one holds the GIL while it visits every object, which takes over 0.2 s once Numba has compiled.
    Frozen objects are not visited. They are still freed as usual, unless they are part of a cycle.
    """

    def __init__(self) -> None:
        self._began_s = 0.0
        self._collected_s: float | None = None

    @contextmanager
    def kept_short(self) -> Iterator[None]:
        is_frozen_by_caller = gc.get_freeze_count() > _FROZEN_BY_PYTHON
        if not is_frozen_by_caller:
            if self._collected_s is None:
                self._collected_s = time.monotonic()
            elif time.monotonic() > self._collected_s + _COLLECT_EVERY_S:
                gc.collect()  # Otherwise garbage from earlier loops would stay frozen for ever.
                self._collected_s = time.monotonic()
            gc.freeze()
        gc.callbacks.append(self._freeze_if_long)
        try:
            yield
        finally:
            gc.callbacks.remove(self._freeze_if_long)
            if not is_frozen_by_caller:
                gc.unfreeze()

    def _freeze_if_long(self, phase: str, info: dict[str, int]) -> None:
        if phase == "start":
            self._began_s = time.thread_time()
        elif info["generation"] == 2 and time.thread_time() - self._began_s >= _LONG_COLLECTION_S:
            gc.freeze()


_collections = _Collections()


def _let_other_threads_limit(pools: ThreadpoolController) -> None:
    """Work around threadpoolctl 3.8, which ignores other threads' limits until this one leaves a block."""
    with pools.limit():
        pass


class Tuning:
    """One loop's hold on the switch interval, the garbage collector and the BLAS threads.

    Loops may overlap and close in any order. The first hold notes what it finds, and the last restores it.
    """

    _lock = threading.RLock()
    _holds: ClassVar[set["Tuning"]] = set()
    _undo = ExitStack()
    _pools: ClassVar[ThreadpoolController | None] = None
    _most_threads = 1

    def __init__(self) -> None:
        self._wants_all_cores = False
        with self._lock:
            if not self._holds:
                # Python rounds the interval down to a microsecond each time that it is set.
                self._undo.callback(sys.setswitchinterval, sys.getswitchinterval() + 5e-7)
                sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL_S))
                self._undo.enter_context(_collections.kept_short())
            self._holds.add(self)

    def use_cores(self, all_cores: bool) -> None:
        """Give BLAS one thread, or all if every open loop agrees. Does nothing after `release`."""
        import scipy.linalg  # noqa: F401  It brings a BLAS of its own, which has to be loaded to be limited.

        with self._lock:
            if self not in self._holds:
                return
            if Tuning._pools is None:
                Tuning._pools = pools = ThreadpoolController().select(user_api="blas")
                Tuning._most_threads = max((pool["num_threads"] for pool in pools.info()), default=1)
                self._undo.callback(_let_other_threads_limit, pools)
                self._undo.callback(pools.limit().restore_original_limits)
            self._wants_all_cores = all_cores
            is_agreed = all(hold._wants_all_cores for hold in self._holds)
            Tuning._pools.limit(limits=self._most_threads if is_agreed else 1)
            _let_other_threads_limit(Tuning._pools)

    def release(self) -> None:
        """End this hold. It may be called again."""
        with self._lock:
            self._holds.discard(self)
            if not self._holds:
                Tuning._pools = None
                self._undo.close()
