"""Child processes that end with their parent, however it ends."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path


def start_child(
    module: str, *arguments: str, environment: Mapping[str, str] | None = None
) -> "subprocess.Popen[bytes]":
    """Run a module with pipes on its standard input and output.

    The child has a process group of its own, so Ctrl-C reaches the parent alone, which ends it in order.
    """
    root = str(Path(__file__).parents[1])
    # -P keeps the working folder, which may hold somebody's app.py or config.py, off the module path.
    launch = (
        "import runpy, sys; root = sys.argv.pop(1); root in sys.path or sys.path.insert(0, root); "
        f"runpy.run_module({module!r}, run_name='__main__', alter_sys=True)"
    )
    return subprocess.Popen(
        [sys.executable, "-P", "-c", launch, root, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", **(environment or {})},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def end_child(child: "subprocess.Popen[bytes]", patience_s: float = 2.0) -> None:
    """Close the child's input, which asks it to end, and kill it if it does not."""
    try:
        child.communicate(timeout=patience_s)
    except (subprocess.TimeoutExpired, OSError, ValueError):
        child.kill()
        child.wait()
        if child.stdout:
            child.stdout.close()


def when_parent_ends(action: Callable[[], None] = lambda: os._exit(0)) -> None:
    """Call `action` on another thread when the parent closes this child's otherwise unread input."""

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 4096):
            pass
        action()

    threading.Thread(target=watch, name="parent watch", daemon=True).start()
