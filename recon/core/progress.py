"""Progress reporting and cancellation for long computations."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with what is being done and the fraction done. It may raise `Cancelled` to end the work."""


class Cancelled(Exception):
    """Raised by a progress callback whose work is no longer wanted."""


def silent(label: str, fraction: float) -> None:
    """Ignore progress. This is the default callback."""
