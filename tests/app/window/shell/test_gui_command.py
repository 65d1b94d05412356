"""`fieldfree gui` as users start it."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from PIL import Image

from app.command_line import execute
from app.workflows.request import imaging_request
from tests.support.window import parts, press, wait_until

pytestmark = pytest.mark.slow

GUI = [sys.executable, "-m", "app", "gui"]
SMALL = ["--config", "lissajous-2d", "--method", "xspace"]


@pytest.fixture
def no_display(monkeypatch, tmp_path):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)


def test_frames_report_and_screenshot(display, tmp_path):
    report, picture = tmp_path / "r.json", tmp_path / "p.png"
    arguments = [*GUI, *SMALL, "--frames", "20", "--report", report, "--screenshot", picture]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr.count("Traceback")) == (0, 0), done.stderr
    figures = json.loads(report.read_text())
    assert figures["frames_acquired"] == 20
    assert 1 <= figures["frames_displayed"] <= figures["frames_reconstructed"] <= 20
    assert figures["latency_ms"]["p50"] > 0
    with Image.open(picture) as image:
        assert image.width >= 1366


def test_a_fault_ends_a_run_of_frames_with_its_status(display, tmp_path):
    (broken := tmp_path / "broken.mdf").write_text("no matrix")
    done = subprocess.run(
        [*GUI, "--frames", "5", "--system-matrix", broken], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 2
    assert "broken.mdf" in done.stderr
    assert "Traceback" not in done.stderr


def test_qt_is_loaded_before_any_thread_can_import(display):
    script = (
        "import sys; from app.commands import gui; "
        "gui.Runner = lambda *_, **__: sys.exit(7 if 'PySide6.QtCore' in sys.modules else 8); gui.command()"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=300).returncode == 7


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_the_window_in_order(display, tmp_path, ending):
    home, report = tmp_path / "home", tmp_path / "r.json"
    with subprocess.Popen(
        [*GUI, *SMALL, "--report", report],
        env=os.environ | {"FIELDFREE_HOME": str(home)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            deadline_s = time.monotonic() + 200
            while not (
                (home / "fieldfree.log").exists() and "Imaging" in (home / "fieldfree.log").read_text()
            ):
                assert process.poll() is None
                assert time.monotonic() < deadline_s
                time.sleep(0.05)
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(ending)
            assert process.wait(100) == 0
        finally:
            process.kill()
    assert children
    assert not psutil.wait_procs(children, 30)[1]
    assert (home / "window.ini").exists()
    assert "frames_acquired" in json.loads(report.read_text())


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there always is a display")
def test_without_a_display_the_demo_saves_a_picture_and_overwrites_nothing(no_display, tmp_path, capsys):
    (tmp_path / "fieldfree-demo.png").write_text("mine")
    assert execute(["--set", "simulator.paced=false"]) == 0
    assert "no display" in capsys.readouterr().out
    assert (tmp_path / "fieldfree-demo.png").read_text() == "mine"
    with Image.open(tmp_path / "fieldfree-demo-2.png") as image:
        assert len(image.getcolors(2**24)) > 100


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there always is a display")
def test_the_demo_never_touches_hardware(no_display, capsys):
    with socket.create_server(("127.0.0.1", 0)) as device:
        keys = ["kind=zmq", "host=127.0.0.1", f"port={device.getsockname()[1]}"]
        assert execute(["gui", *(f"--set=digitizer.{key}" for key in keys)]) == 2
        device.setblocking(False)
        with pytest.raises(BlockingIOError):
            device.accept()
    assert "fieldfree run" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["p.jpg", "nowhere/p.png"])
def test_a_bad_screenshot_name_is_refused_before_anything_starts(tmp_path, capsys, name):
    assert execute(["gui", "--screenshot", str(tmp_path / name)]) == 2
    assert name.split("/")[0] in capsys.readouterr().err


@pytest.mark.parametrize("line", ["line-a.mdf", "line-b.mdf"])
def test_measured_frames_appear_on_their_voxels(data, open_window, qtbot, line):
    folder = data / "head-scanner"
    chosen = {"min_frequency_hz": 40e3, "max_frequency_hz": 320e3, "weighting": "rows"}
    request = imaging_request(
        None, None, system_matrix=folder / "calibration.mdf", relative_lambda=1e-3, **chosen
    )
    with request.opened(folder / line) as (settings, replay):
        window = open_window(settings, replay=replay)
        assert parts(window).badge.text() == "REPLAY"
        for voxel in range(9):
            press(window, "Single")
            wait_until(
                qtbot, lambda n=voxel: window.runner.wait(0) and window.runner.tally.displayed.count > n
            )
            assert parts(window).image.view.layers[0].argmax() == voxel
        window.close()
