import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

import recon
from app.command_line import COMMANDS, execute
from tests.support.imaging import worst_miss_mm

pytestmark = pytest.mark.slow

FIELDFREE = str(Path(sys.executable).with_name("fieldfree"))
QUICK = ["--config", "lissajous-2d", "--method", "xspace"]
HEAD = ["--min-freq", "40e3", "--max-freq", "320e3", "--weighting", "rows", "--lambda", "1e-3"]


def run(*arguments):
    return execute([str(argument) for argument in arguments])


@pytest.mark.parametrize("constraint", [[], ["--nonnegative"]])
def test_all_measured_head_scanner_frames_land_on_their_voxel(data, tmp_path, constraint):
    folder, out = data / "head-scanner", tmp_path / "out.npy"
    scans = folder / "line-a.mdf", folder / "line-b.mdf"
    assert (
        run("recon", *scans, "--system-matrix", folder / "calibration.mdf", *HEAD, *constraint, "-o", out)
        == 0
    )
    images = np.load(out)
    assert images.shape == (18, 1, 1, 9)
    assert images.reshape(18, 9).argmax(axis=1).tolist() == [*range(9)] * 2


@pytest.mark.parametrize("method", ["pinv", "image-pinv", "xspace", "deconvolution"])
def test_the_independent_lissajous_scan_needs_no_configuration(data, tmp_path, method):
    matrix = ["--system-matrix", data / "simulated/lissajous-calibration.mdf"] if "pinv" in method else []
    assert (
        run(
            "recon",
            data / "simulated/lissajous-scan.mdf",
            *matrix,
            "--method",
            method,
            "-o",
            tmp_path / "o.mdf",
        )
        == 0
    )
    with h5py.File(tmp_path / "o.mdf") as file:
        size, extent = (tuple(file[f"reconstruction/{name}"]) for name in ("size", "fieldOfView"))
        images = file["reconstruction/data"][()].reshape(-1, *size[::-1])
    assert len(images) == 4
    for image in images:
        assert (
            worst_miss_mm(image, recon.Grid(size, extent), [(-6.3, 4.1, 0), (5.2, 6.4, 0), (2.4, -6.8, 0)])
            < 1
        )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "--config", "twmp"], "Did you mean twmpi"),
        (["run", "--set", "recon.metod=pinv"], "recon.method"),
        (["run", "--lambda", "much"], "recon.relative_lambda"),
        (["run", *QUICK, "--method", "pinv", "--system-matrix", "absent.mdf", "--frames", "1"], "absent.mdf"),
        (["run", "--report", "no/such/folder.json"], "does not exist"),
        (["recon", "absent.mdf", "-o", "out.npy"], "absent.mdf"),
        (["bench", "--cell", "huge"], "2e5-100-der"),
        (["frobnicate"], "No such command"),
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(*arguments) == 2
    message = capsys.readouterr().err
    assert words in message
    assert "Traceback" not in message
    assert not list(tmp_path.iterdir())


def test_a_scan_without_known_fields_asks_for_a_matrix(data, tmp_path, capsys):
    assert run("recon", data / "head-scanner/line-a.mdf", "-o", tmp_path / "out.npy") == 2
    assert "--system-matrix" in capsys.readouterr().err


def test_help_and_presets_list_everything(capsys):
    assert run("--help") == run("presets") == 0
    text = capsys.readouterr().out
    assert all(word in text for word in (*COMMANDS, "twmpi-3d", "lissajous-2d"))


def test_a_run_reports_from_a_folder_with_an_app_and_a_config_of_its_own(tmp_path):
    for name in ("app.py", "config.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong module')")
    unpaced = ["--set", "simulator.paced=false"]
    subprocess.run(
        [FIELDFREE, "run", *QUICK, *unpaced, "--frames", "30", "--report", "r.json"], cwd=tmp_path, check=True
    )
    subprocess.run([sys.executable, "-c", "import recon, recon.files"], cwd=tmp_path, check=True)
    report = json.loads((tmp_path / "r.json").read_text())
    kinds = "acquired", "reconstructed", "displayed", "recorded", "lost"
    assert [report[f"frames_{kind}"] for kind in kinds] == [30, 30, 0, 0, 0]
    assert report["fps"] > 0


@pytest.mark.parametrize(
    "ending", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT], ids=lambda ending: ending.name
)
def test_no_child_outlives_the_app(ending):
    def restore_interrupt():  # A test run in the background would hand down an ignored SIGINT.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([FIELDFREE, "run", *QUICK], preexec_fn=restore_interrupt) as app:
        try:
            deadline = time.monotonic() + 120
            while not (children := psutil.Process(app.pid).children()) or not children[0].net_connections():
                assert time.monotonic() < deadline
                time.sleep(0.05)
            app.send_signal(ending)
            assert app.wait(120) == (-ending if ending == signal.SIGKILL else 0)
        finally:
            app.kill()
    while True:
        try:
            if children[0].status() == psutil.STATUS_ZOMBIE:
                break
        except psutil.NoSuchProcess:
            break
        assert time.monotonic() < deadline
        time.sleep(0.05)
