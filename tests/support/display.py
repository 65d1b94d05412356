"""A pytest plugin that gives each test process a virtual display, so that no window opens on the desktop."""

import os
import shutil
import subprocess
import sys

import pytest

# The shell leaves a watcher behind and exits, so the server is no child that a test could take for a leak.
# The watcher ends the server when its input closes. That happens as pytest's process ends, however it ends,
# and so after Qt has let go of the display: Qt aborts if the server goes first.
SERVE = """
exec 3<&0
(
    Xvfb -displayfd 1 -screen 0 2048x1200x24 -dpi 96 +extension GLX -nolisten tcp -noreset 3<&- &
    exec >&-
    read -r _ <&3
    kill $!
    wait
) &
"""


def start_display():
    """Return the name of a new display, and the descriptor that keeps it running while it is open."""
    watched, lifeline = os.pipe()
    with subprocess.Popen(
        ["sh", "-c", SERVE],
        stdin=watched,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    ) as shell:
        os.close(watched)
        number = shell.stdout.readline().strip()
    if not number:
        os.close(lifeline)
        raise RuntimeError("Xvfb did not start. Run `Xvfb -displayfd 1` to see why.")
    return f":{number}", lifeline


@pytest.fixture(scope="session", autouse=True)
def virtual_display():
    """Comes before pytest-qt's application. None where there is no Xvfb."""
    if sys.platform != "linux":
        return None
    os.environ.pop("WAYLAND_DISPLAY", None)
    if not shutil.which("Xvfb"):
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        return None
    name, _ = start_display()
    os.environ.update(DISPLAY=name, QT_QPA_PLATFORM="xcb", QT_SCALE_FACTOR="1", NO_AT_BRIDGE="1")
    return name


@pytest.fixture(scope="session")
def display(virtual_display):
    """For tests that start a process with a window, which inherits the display through the environment."""
    if virtual_display is None and sys.platform == "linux":
        pytest.fail("Xvfb is missing. `python run.py test` installs it, or prints the command that does.")
    return virtual_display
