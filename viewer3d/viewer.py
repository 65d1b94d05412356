"""Start the viewer's process, send it volumes and monitor it."""

import enum
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from viewer3d.camera import VIEWS
from viewer3d.channel import VolumeWriter
from viewer3d.style import MODES
from viewer3d.volume import Volume

log = logging.getLogger(__name__)

# How the process's reports start. Whatever else it prints goes to the log.
DRAWN, FAILED, STOP = "viewer drew: ", "viewer failed: ", "viewer stop"
START_PATIENCE_S = 90.0
PATIENCE_S = 5.0
# The package's folder comes first, and -P keeps the working folder off the module path.
LAUNCH = (
    "import runpy, sys; root = sys.argv.pop(1); root in sys.path or sys.path.insert(0, root); "
    "runpy.run_module('viewer3d.process', run_name='__main__')"
)
# Software OpenGL would otherwise draw on every core.
ONE_THREAD = {"LP_NUM_THREADS": "0", "OPENBLAS_NUM_THREADS": "1", "QT_NO_GUI_THREADPOOL": "1"}


class ViewerState(enum.Enum):
    """The state of the viewer's window.

    Attributes
    ----------
    CLOSED
        No window is open.
    STARTING
        The process has been launched, and has not reported yet.
    OPEN
        The window is running.
    NOT_RESPONDING
        The process has not reported in time, so its picture may be old.
    FAILED
        The window could not start, or ended unexpectedly.
    """

    CLOSED = "closed"
    STARTING = "starting"
    OPEN = "open"
    NOT_RESPONDING = "not responding"
    FAILED = "failed"


@dataclass(frozen=True)
class ViewerStatus:
    """A snapshot of the viewer's condition.

    Attributes
    ----------
    state : ViewerState
        The window's state.
    reason : str
        If the viewer has failed or is not responding: why, and what to do.
    drawn : int
        How many volumes this window has drawn.
    """

    state: ViewerState
    reason: str = ""
    """If the viewer has failed or is not responding: why, and what to do."""
    drawn: int = 0
    """How many volumes this window has drawn."""


def missing_display() -> str:
    """Return why no window can open, or an empty string if there is a display."""
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform != "linux" or any(os.environ.get(name) for name in names):
        return ""
    return "There is no display to open a window on. Use a desktop, or log in with `ssh -X`."


class _Process:
    """One run of the viewer's process. A thread starts it and reads its reports until it ends."""

    def __init__(self, memory: int, arguments: Sequence[str], on_stop: Callable[[], object] | None) -> None:
        self._on_stop = on_stop
        self.child: subprocess.Popen[bytes] | None = None
        self._status = ViewerStatus(ViewerState.STARTING)
        self._deadline_s = time.monotonic() + START_PATIENCE_S
        self._killed = False
        self.thread = threading.Thread(
            target=self._run, args=(os.dup(memory), arguments), name="viewer watch", daemon=True
        )
        self.thread.start()

    @property
    def status(self) -> ViewerStatus:
        status = self._status
        if status.state in (ViewerState.STARTING, ViewerState.OPEN) and time.monotonic() > self._deadline_s:
            reason = "The 3D viewer is not responding, so its picture is old. Open it again to replace it."
            return ViewerStatus(ViewerState.NOT_RESPONDING, reason, status.drawn)
        return status

    def kill(self) -> None:
        self._killed = True
        if self.child is not None:
            self.child.kill()

    def _run(self, memory: int, arguments: Sequence[str]) -> None:
        try:
            # A separate process group shields it from Ctrl-C. A new session would void its low priority on
            # Linux.
            self.child = subprocess.Popen(
                [sys.executable, "-P", "-c", LAUNCH, str(Path(__file__).parents[1]), *arguments],
                stdin=memory,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=os.environ | ONE_THREAD,
                process_group=0 if os.name == "posix" else None,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except (OSError, ValueError) as error:
            reason = f"The 3D viewer could not start ({error}). Close other programs and open it again."
        else:
            reason = self._listen(self.child)
        finally:
            os.close(memory)
        if reason:
            log.warning("%s", reason)
        self._status = ViewerStatus(
            ViewerState.FAILED if reason else ViewerState.CLOSED, reason, self._status.drawn
        )

    def _listen(self, child: "subprocess.Popen[bytes]") -> str:
        """Return why the process failed, or nothing if it was closed."""
        if self._killed:
            child.kill()
        reason = last_words = ""
        with child:
            for raw in child.stdout or ():
                line = raw.decode(errors="replace").strip()
                if line.startswith(DRAWN):
                    self._deadline_s = time.monotonic() + PATIENCE_S
                    self._status = ViewerStatus(ViewerState.OPEN, drawn=int(line.removeprefix(DRAWN)))
                    last_words = ""
                elif line == STOP and self._on_stop:
                    self._on_stop()
                elif line.startswith(FAILED):
                    reason = line.removeprefix(FAILED)
                elif line:
                    log.info("viewer: %s", line)
                    # Qt names the cause first, and then gives advice that does not apply.
                    last_words = last_words if last_words.startswith("qt.qpa") else line
        if self._killed or not child.returncode:
            return ""
        ending = f"signal {-child.returncode}" if child.returncode < 0 else f"status {child.returncode}"
        detail = f"{ending}: {last_words[:200]}" if last_words else ending
        if self._status.state is ViewerState.STARTING:
            cure = "Check the display, and start with `python run.py`, which names missing libraries."
            return reason or f"The 3D viewer could not start ({detail}). {cure}"
        return reason or f"The 3D viewer ended unexpectedly ({detail}). Open it again."


class Viewer:
    """A window for live volumes. It runs in its own process, so that it cannot block or crash its owner.

    Any thread may call any method. The process ends with its owner, however that ends. Call `open` to show
    the window; leaving a `with` block closes it.

    Parameters
    ----------
    title : str, optional
        The window's title.
    view : {"oblique", "xy", "xz", "yz"}, optional
        The initial direction of view.
    mode : {"maximum", "translucent", "surface"}, optional
        The initial rendering mode.
    on_stop : callable, optional
        Gives the window a Stop button with the keys F7 and Esc. It is called on a background thread.
    """

    def __init__(
        self,
        title: str = "fieldfree 3D",
        view: str = "oblique",
        mode: str = "maximum",
        on_stop: Callable[[], object] | None = None,
    ) -> None:
        """Check the arguments. No process starts before `open`."""
        for name, value, allowed in (("view", view, VIEWS), ("mode", mode, MODES)):
            if value not in allowed:
                raise ValueError(f"The {name} {value!r} is unknown. Choose from {', '.join(allowed)}.")
        self._arguments, self._on_stop = (title, view, mode, "stops" if on_stop else ""), on_stop
        self._lock = threading.Lock()
        self._writer: VolumeWriter | None = None
        self._process: _Process | None = None
        self._replaced: list[_Process] = []
        self._newest: Volume | None = None
        self._idle = ViewerStatus(ViewerState.CLOSED)

    @property
    def status(self) -> ViewerStatus:
        """The window's state, the reason for any failure, and the number of volumes drawn."""
        process = self._process
        return process.status if process else self._idle

    @property
    def process_id(self) -> int | None:
        """The id of the window's process, or None if none is running."""
        process = self._process
        return process.child.pid if process and process.child and process.thread.is_alive() else None

    def open(self) -> None:
        """Start the window, raise it if it is open, or replace it if it hangs. Returns at once."""
        with self._lock:
            if self._writer and self.status.state in (ViewerState.STARTING, ViewerState.OPEN):
                self._writer.summon()
                return
            self._dismiss()
            if reason := missing_display():
                self._idle = ViewerStatus(ViewerState.FAILED, reason)
                return
            try:
                self._writer = VolumeWriter()
                if self._newest is not None:
                    self._writer.write(self._newest)
                self._process = _Process(self._writer.fileno(), self._arguments, self._on_stop)
            except OSError as error:
                self._lack_memory(error)

    def show(
        self,
        volume: ArrayLike,
        extent_m: Sequence[float] = (0.0, 0.0, 0.0),
        center_m: Sequence[float] = (0.0, 0.0, 0.0),
        caption: str = "",
    ) -> None:
        """Send a volume to the window.

        This costs one copy and never waits for the window, which skips volumes that it has no time for. The
        array is also kept, uncopied, for a window that opens later.

        Parameters
        ----------
        volume : array_like
            Real values of shape (z, y, x).
        extent_m : sequence of float, optional
            The field of view along x, y and z in metres. 0 means unknown.
        center_m : sequence of float, optional
            Its centre (x, y, z) in metres.
        caption : str, optional
            Text shown above the picture.
        """
        newest = Volume(np.asarray(volume), tuple(extent_m), tuple(center_m), caption)
        with self._lock:
            self._newest = newest
            if self._writer and self._process and self._process.thread.is_alive():
                try:
                    self._writer.write(newest)
                except OSError as error:
                    self._lack_memory(error)

    def close(self) -> None:
        """End the window and wait until it has gone. It can be opened again."""
        with self._lock:
            self._dismiss()
            ending = self._replaced
        for process in ending:
            process.thread.join(10)

    def _dismiss(self) -> None:
        self._replaced = [process for process in self._replaced if process.thread.is_alive()]
        if self._process:
            self._process.kill()
            self._replaced.append(self._process)
        if self._writer:
            self._writer.close()
        self._idle = ViewerStatus(ViewerState.CLOSED)
        self._process = self._writer = None

    def _lack_memory(self, error: OSError) -> None:
        self._dismiss()
        reason = f"The 3D viewer got no shared memory ({error}). Close other programs and open it again."
        self._idle = ViewerStatus(ViewerState.FAILED, reason)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
