"""The viewer's process. Its standard input is the shared memory; it reports on its standard output."""

import ctypes
import os
import signal
import sys
import threading
import time

import psutil

from viewer3d.channel import VolumeReader
from viewer3d.viewer import DRAWN, FAILED, STOP

DUTY = 0.25
BEAT_S = 0.2
PR_SET_PDEATHSIG = 1


def report(line: str) -> None:
    """Write a status line to the parent, and exit if the parent has closed the pipe."""
    try:
        os.write(1, f"\n{line}\n".encode(errors="replace"))
    except OSError:
        os._exit(0)


def end_with_owner() -> None:
    """Arrange for this process to end when its parent does."""
    if sys.platform == "linux":
        # This works even if the process is stopped, or stuck in a driver.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))

    def watch() -> None:
        while True:
            report("")
            time.sleep(0.5)

    threading.Thread(target=watch, name="owner watch", daemon=True).start()


def give_way() -> None:
    """Lower this process's priority. Call it before any thread starts, since on Linux each has its own."""
    if sys.platform == "win32":
        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        psutil.Process().nice(max(10, psutil.Process().nice()))


def main(title: str, view: str, mode: str, stops: str) -> int:
    """Show the live window until it is closed, and return the exit status."""
    give_way()
    end_with_owner()
    from PySide6.QtCore import Qt, QTimer

    from viewer3d.raycaster import OpenGLError, Raycaster
    from viewer3d.window import ViewerWindow, application

    qt = application()
    try:
        raycaster = Raycaster()
    except OpenGLError as error:
        report(f"{FAILED}{error}")
        return 1
    reader = VolumeReader(sys.stdin.fileno())
    window = ViewerWindow(title, reader.read, raycaster, DUTY)
    if stops:
        window.add_stop(lambda: report(STOP))
    window.controls.views[view].click()
    window.controls.mode.setCurrentIndex(window.controls.mode.findData(mode))
    # The keyboard stays with the owner, where a key may be what stops the scanner.
    window.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
    window.show()
    summons = reader.summons

    def beat() -> None:
        nonlocal summons
        report(f"{DRAWN}{window.picture.volumes_drawn}")
        if reader.summons != summons:
            summons = reader.summons
            window.setWindowState(window.windowState() & ~Qt.WindowState.WindowMinimized)
            window.raise_()

    timer = QTimer(window, interval=round(BEAT_S * 1000))
    timer.timeout.connect(beat)
    timer.start()
    qt.exec()
    if isinstance(window.fault, OpenGLError):
        report(f"{FAILED}{window.fault}")
        return 1
    if window.fault:
        raise window.fault
    return 0


if __name__ == "__main__":
    # Nothing needs saving, and drivers can crash while Python takes Qt apart.
    os._exit(main(*sys.argv[1:]))
