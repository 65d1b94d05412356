"""Lets a live caller ask for a pipeline that gives images while a slow one is still being prepared."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from recon.methods.pipeline import Pipeline


@dataclass(frozen=True)
class PreviewRequest:
    is_wanted: Callable[[], bool]
    """Asked once the system matrix is built."""
    receive: Callable[[Pipeline], None]


_request: ContextVar[PreviewRequest | None] = ContextVar("preview request", default=None)


@contextmanager
def requesting(request: PreviewRequest) -> Iterator[None]:
    """Within the block, `recon.prepare` on this thread may hand over a preview before it returns."""
    token = _request.set(request)
    try:
        yield
    finally:
        _request.reset(token)


def preview_request() -> PreviewRequest | None:
    """Return this thread's request, if there is one."""
    return _request.get()
