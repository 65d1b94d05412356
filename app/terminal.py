"""Messages and progress on the terminal. Users' text is never taken as markup or control codes."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter

from recon.core.progress import Progress
from recon.files.text import printable

# Work that ends sooner is not worth a word.
_QUIET_S = 1.0
_LINE_INTERVAL_S = 10.0


def say(message: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(message).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def complain(message: str) -> None:
    print(f"fieldfree: {printable(message)}", file=sys.stderr, flush=True)


def quoted(path: Path) -> str:
    """For a command that the user may paste."""
    return str(path) if re.fullmatch(r"[\w./:-]+", str(path)) else f'"{path}"'


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar with the time left on a terminal; in a log, a line now and then."""
    if not sys.stderr.isatty():
        yield _Lines().report
        return
    from rich.console import Console
    from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeRemainingColumn
    from rich.progress import Progress as Bars

    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeRemainingColumn(),
    )
    with Bars(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:
        task, shown = bars.add_task("", visible=False), [""]

        def report(label: str, fraction: float) -> None:
            if label != shown[0]:
                shown[0] = label
                bars.reset(task, total=1, description=printable(label), visible=True)
            bars.update(task, completed=fraction)

        yield report


class _Lines:
    def __init__(self) -> None:
        self._label = ""
        self._last_s = perf_counter()

    def report(self, label: str, fraction: float) -> None:
        if perf_counter() - self._last_s > (_LINE_INTERVAL_S if label == self._label else _QUIET_S):
            self._label, self._last_s = label, perf_counter()
            print(
                printable(label) + (f": {fraction:.0%}" if fraction else "..."), file=sys.stderr, flush=True
            )
