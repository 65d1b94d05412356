"""The real viewer process, seen as its user sees it: on the screen."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.support.pictures import BLOCK, EXTENT_M, SHAPE, block, middle, patch, pixels, place
from viewer3d import Viewer, ViewerState
from viewer3d import viewer as viewer_module

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
DEADLINE_MS = 180_000
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs a private X display and POSIX signals")


@pytest.fixture(autouse=True)
def patient_and_tidy(display, monkeypatch):
    monkeypatch.setattr(viewer_module, "PATIENCE_S", 180)
    monkeypatch.setattr(viewer_module, "START_PATIENCE_S", 180)
    before = set(psutil.Process().children()), set(threading.enumerate())
    yield
    assert set(psutil.Process().children()) <= before[0]
    assert set(threading.enumerate()) <= before[1]


@pytest.fixture
def reach(qtbot):
    def reach(viewer, state):
        qtbot.waitUntil(lambda: viewer.status.state in (state, ViewerState.FAILED), timeout=DEADLINE_MS)
        assert viewer.status.state is state, viewer.status.reason

    return reach


@pytest.fixture
def see(qtbot, qapp):
    def see(viewer, volume, extent_m=EXTENT_M):
        """The screen, once the volume is on it."""
        drawn = viewer.status.drawn
        viewer.show(volume, extent_m)
        qtbot.waitUntil(
            lambda: viewer.status.drawn > drawn or bool(viewer.status.reason), timeout=DEADLINE_MS
        )
        assert not viewer.status.reason
        return pixels(qapp.primaryScreen().grabWindow(0, 0, 0, 1700, 1100).toImage())

    return see


@linux
@pytest.mark.parametrize("view", ["xy", "xz", "yz"])
def test_a_block_appears_where_it_is_in_true_proportions(view, see):
    with Viewer(view=view) as viewer:
        viewer.open()
        left, top, right, bottom = whole = patch(see(viewer, np.ones(SHAPE)))
        across, up = (EXTENT_M["xyz".index(axis)] for axis in view)
        assert (right - left) / (bottom - top) == pytest.approx(across / up, rel=0.02)
        found = place(patch(see(viewer, block())), whole)
        assert found == pytest.approx([BLOCK[axis] for axis in view], abs=0.01)


@linux
def test_the_picture_is_right_handed(see):
    """A mirrored scene has the same outline from behind, so what hides what is checked too."""

    def ball(position):
        z, y, x = np.indices((33, 33, 33)) - 16
        return np.exp(-((x - position[0]) ** 2 + (y - position[1]) ** 2 + (z - position[2]) ** 2) / 14)

    def colour(rgb, pixel):
        return rgb[round(pixel[1]), round(pixel[0])]

    with Viewer(mode="translucent") as viewer:
        viewer.open()
        origin, *ends = (middle(patch(see(viewer, ball(at), (1, 1, 1)))) for at in 10 * np.eye(4, 3, -1))
        right, down = np.subtract(ends, origin).T
        assert np.linalg.norm(right) == pytest.approx(np.linalg.norm(down), rel=0.05)
        eye = np.cross(right, -down)
        eye *= 9 / np.linalg.norm(eye)
        bright_in_front = colour(see(viewer, ball(eye) + 0.7 * ball(-eye), (1, 1, 1)), origin)
        dim_in_front = colour(see(viewer, 0.7 * ball(eye) + ball(-eye), (1, 1, 1)), origin)
        assert bright_in_front.sum() > dim_in_front.sum() + 20


@linux
def test_it_follows_a_change_of_grid_at_low_priority(see):
    with Viewer(view="xy") as viewer:
        viewer.open()
        for shape, extent_m, ratio in [
            ((4, 4, 4), (0.02, 0.01, 0.01), 2),
            ((50, 90, 60), (0, 0, 0), 60 / 90),
            ((1, 29, 65), (0.06, 0.04, 0), 1.5),
        ]:
            left, top, right, bottom = patch(see(viewer, np.ones(shape), extent_m))
            assert (right - left) / (bottom - top) == pytest.approx(ratio, rel=0.02)
        first = viewer.process_id
        viewer.open()
        assert viewer.process_id == first
        assert psutil.Process(first).nice() >= 10
    assert viewer.status.state is ViewerState.CLOSED


@linux
def test_a_killed_viewer_is_reported_and_reopens_on_the_last_volume(reach, qtbot):
    with Viewer() as viewer:
        viewer.open()
        reach(viewer, ViewerState.OPEN)
        os.kill(viewer.process_id, signal.SIGKILL)
        reach(viewer, ViewerState.FAILED)
        assert "(signal 9). Open it again" in viewer.status.reason
        viewer.show(block(), EXTENT_M)
        viewer.open()
        qtbot.waitUntil(lambda: viewer.status.drawn == 1, timeout=DEADLINE_MS)


@linux
def test_a_hung_viewer_holds_nobody_up_and_is_replaced(reach, see, monkeypatch):
    with Viewer() as viewer:
        with monkeypatch.context() as hasty:
            hasty.setattr(viewer_module, "PATIENCE_S", 1)
            viewer.open()
            reach(viewer, ViewerState.OPEN)
            hung = psutil.Process(viewer.process_id)
            hung.suspend()
            for _ in range(2000):
                viewer.show(block(), EXTENT_M)
            reach(viewer, ViewerState.NOT_RESPONDING)
        assert "Open it again" in viewer.status.reason
        viewer.open()
        reach(viewer, ViewerState.OPEN)
        assert patch(see(viewer, block()))
        assert not hung.is_running()


OWNER = """
import sys, time
import numpy as np
from viewer3d import Viewer
assert not {"PySide6", "vispy", "OpenGL", "recon"} & set(sys.modules)
viewer = Viewer()
viewer.open()
viewer.show(np.ones((8, 8, 8)))
while not viewer.status.drawn and viewer.status.state.value != "failed":
    time.sleep(0.02)
print(viewer.process_id, flush=True)
sys.stdin.read()
"""


@linux
@pytest.mark.parametrize("hung", [False, True])
def test_it_ends_with_a_killed_owner_and_leaves_no_segment(hung, qtbot, tmp_path):
    for name in ("app.py", "config.py"):
        (tmp_path / name).write_text("raise SystemExit('imported from the working folder')")
    with subprocess.Popen(
        [sys.executable, "-P", "-c", OWNER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
    ) as owner:
        window = psutil.Process(int(owner.stdout.readline()))
        # Linux marks memory that has no name, and so cannot outlive its users.
        assert str(Path(f"/proc/{window.pid}/fd/0").readlink()).endswith("(deleted)")
        assert psutil.Process(owner.pid).children(recursive=True) == [window]
        if hung:
            window.suspend()
        owner.kill()

    def gone():
        try:
            return window.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    qtbot.waitUntil(gone, timeout=DEADLINE_MS)


@linux
def test_without_opengl_it_says_why(reach, monkeypatch):
    monkeypatch.setenv("QT_XCB_GL_INTEGRATION", "none")
    with Viewer() as viewer:
        viewer.open()
        reach(viewer, ViewerState.FAILED)
        viewer.show(block())
        assert "needs OpenGL" in viewer.status.reason
        assert "graphics driver" in viewer.status.reason


@linux
def test_without_a_display_it_says_so(monkeypatch):
    monkeypatch.delenv("DISPLAY")
    monkeypatch.delenv("QT_QPA_PLATFORM")
    with Viewer() as viewer:
        viewer.open()
        assert viewer.status.state is ViewerState.FAILED
        assert "no display" in viewer.status.reason


def test_when_qt_cannot_start_its_own_reason_is_passed_on(reach, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    with Viewer() as viewer:
        viewer.open()
        reach(viewer, ViewerState.FAILED)
        assert 'platform plugin "absent"' in viewer.status.reason


def test_a_window_that_its_user_closes_is_no_fault(reach, monkeypatch):
    close_it = (
        "import sys; sys.path.insert(0, sys.argv[1]); from PySide6.QtCore import QTimer; "
        "from viewer3d.window import application; qt = application(); "
        "QTimer.singleShot(300, qt.closeAllWindows); "
    )
    monkeypatch.setattr(viewer_module, "LAUNCH", close_it + viewer_module.LAUNCH)
    with Viewer() as viewer:
        viewer.open()
        reach(viewer, ViewerState.CLOSED)


def test_closing_while_it_starts_leaves_nothing():
    viewer = Viewer()
    for _ in range(3):
        viewer.open()
        assert viewer.status.state is ViewerState.STARTING
        viewer.close()
        assert (viewer.status.state, viewer.process_id) == (ViewerState.CLOSED, None)


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="oblique, xy"):
        Viewer(view="top")
    with pytest.raises(ValueError, match=r"\(z, y, x\)"):
        Viewer().show(np.ones((4, 4)))
    with pytest.raises(ValueError, match="extent_m"):
        Viewer().show(block(), (1, np.nan, 1))
