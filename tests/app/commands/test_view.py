import os
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest

from app.commands.view import command
from recon.core.errors import InputError
from tests.support.pictures import block
from viewer3d import player

linux = pytest.mark.skipif(sys.platform != "linux", reason="changes how Qt uses X")


@pytest.fixture
def played(monkeypatch, display):
    """What the command hands to the player: the title, every frame, and the rate."""
    calls = []

    def play(title, read, frames, rate_hz):
        calls.extend([title, [read(index) for index in range(frames)], rate_hz])

    monkeypatch.setattr(player, "play", play)
    return calls


def test_a_file_is_played_with_its_own_lengths_and_rate(tmp_path, played):
    series = np.stack([block(), 2 * block()])
    image = nibabel.Nifti1Image(series.T, np.diag([2, 1.5, 2.5, 1]))
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 0.02
    nibabel.save(image, tmp_path / "bolus.nii.gz")
    command(tmp_path / "bolus.nii.gz")
    title, volumes, rate_hz = played
    np.testing.assert_array_equal([volume.values for volume in volumes], series)
    assert (title, rate_hz) == ("bolus.nii.gz - fieldfree", pytest.approx(50))
    assert volumes[1].caption == "Frame 2 of 2, 0.020 s"
    assert volumes[1].box.high == pytest.approx((47, 29.25, 38.75))


def test_one_tracer_of_complex_images_is_shown_as_magnitude(tmp_path, played):
    np.save(tmp_path / "two.npy", np.array([1, 3 - 4j]).reshape(1, 2, 1, 1, 1) * np.ones((3, 4)))
    command(tmp_path / "two.npy", rate=3, tracer=2)
    _, [volume], rate_hz = played
    np.testing.assert_array_equal(volume.values, np.full((1, 3, 4), 5))
    assert (volume.caption, volume.box.unit, rate_hz) == (
        "Frame 1 of 1, tracer 2 of 2, magnitude",
        "voxels",
        3,
    )


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [("absent.npy", {}, "absent.npy"), ("a.npy", {"tracer": 2}, "holds 1"), ("a.npy", {"rate": 0}, "--rate")],
)
def test_bad_input_is_named(tmp_path, played, name, options, message):
    np.save(tmp_path / "a.npy", block())
    with pytest.raises(InputError, match=message):
        command(tmp_path / name, **options)


@linux
def test_without_a_display_it_says_so(tmp_path, played, monkeypatch):
    np.save(tmp_path / "a.npy", block())
    monkeypatch.delenv("DISPLAY")
    monkeypatch.delenv("QT_QPA_PLATFORM")
    with pytest.raises(InputError, match="no display"):
        command(tmp_path / "a.npy")


# Runs the command, and sends it a signal once the window has drawn two frames.
WATCH = """
import signal, sys
from PySide6.QtCore import QTimer
from app.command_line import main
from viewer3d.picture import Picture
from viewer3d.window import application

def look():
    if any(isinstance(widget, Picture) and widget.volumes_drawn > 1 for widget in qt.allWidgets()):
        print("played")
        timer.stop()
        signal.raise_signal(ending)

ending = signal.Signals[sys.argv.pop()]
qt = application()
timer = QTimer(interval=20, timeout=look)
timer.start()
main()
"""


@pytest.mark.slow
@linux
@pytest.mark.parametrize(
    ("opengl", "depth", "ending", "plays"),
    [("", 4, "SIGINT", True), ("none", 1, "SIGTERM", True), ("none", 4, "SIGINT", False)],
)
def test_the_window_plays_until_interrupted_and_slices_need_no_opengl(
    tmp_path, display, opengl, depth, ending, plays
):
    np.save(tmp_path / "a.npy", np.ones((7, depth, 5, 6)))
    result = subprocess.run(
        [sys.executable, "-c", WATCH, "view", tmp_path / "a.npy", ending],
        cwd=Path(__file__).parents[3],
        env={**os.environ, "QT_XCB_GL_INTEGRATION": opengl},
        capture_output=True,
        text=True,
        timeout=120,
    )
    if plays:
        assert (result.returncode, result.stdout) == (0, "played\n"), result.stderr
    else:
        assert "a.npy holds volumes. The 3D view needs OpenGL" in result.stderr
