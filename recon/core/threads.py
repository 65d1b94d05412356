"""Share work that releases the GIL among as many threads as BLAS may use."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")


@cache
def blas_pools() -> ThreadpoolController:
    """Return the controller of the BLAS libraries that were loaded at the first call."""
    return ThreadpoolController().select(user_api="blas")


def for_each(work: Callable[[Item], None], items: Sequence[Item], report: Callable[[float], None]) -> None:
    """Call `work` on every item, in any order, and `report` the fraction done on the caller's thread.

    The number of threads follows that of BLAS, which is one while the loop images. If `work` or `report`
    raises, the items that have not begun are dropped.
    """
    threads = min(len(items), *(pool["num_threads"] for pool in blas_pools().info()), 32)
    if threads <= 1:
        for done, item in enumerate(items):
            report(done / len(items))
            work(item)
        return
    pool = ThreadPoolExecutor(threads, "preparation helper")
    try:
        for done, future in enumerate([pool.submit(work, item) for item in items]):
            report(done / len(items))
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)
