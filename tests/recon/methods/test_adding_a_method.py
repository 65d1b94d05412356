"""One new file in a copy of the package is a whole method, on the command line and in the window."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import recon
from recon.files import write_measurement
from recon.methods import catalogue
from tests.support.closed_form import figure_scanner

TOY = """
import numpy as np

from recon import Grid, Pipeline
from recon.methods.traits import Method
from recon.methods.usage import reads


class Peak(Pipeline):
    def reconstruct(self, frame, clock):
        return np.full((1, 2, 3), self.gain * frame.samples.max(), np.float32)


class PeakMeter(Method):
    title = "A toy"

    def create(self, scanner, settings, progress):
        pipeline = Peak(scanner, Grid((3, 2, 1), (0.03, 0.02, 0.0)))
        pipeline.gain = settings.wiener_noise
        return pipeline

    def usage(self, scanner, settings):
        return reads("wiener_noise")


METHOD = PeakMeter()
"""
PROGRAM = """
from PySide6.QtWidgets import QApplication

import config
from app.command_line import execute
from app.loop import Runner
from app.window.shell.main_window import MainWindow
from tests.support.window import parts

execute(["recon", "--help"])
execute("recon scan.mdf --method=peak-meter --set=recon.wiener_noise=2 --snr=3 -o out.npy".split())
application = QApplication([])
window = MainWindow(Runner(config.load("lissajous-2d", {"recon.method": "xspace"})), None, None)
window.refresh()
box, form = parts(window).method, parts(window).reconstruction
box.setCurrentIndex(box.findText("peak-meter"))
box.activated.emit(box.currentIndex())
enabled = [form.fields[key].isEnabled() for key in ("recon.wiener_noise", "recon.nonnegative")]
print(window.runner.settings.recon.method, form.heading.text(), enabled)
window.close()
"""


@pytest.mark.slow
def test_a_toy_method_needs_one_file(tmp_path):
    package = Path(recon.__file__).parent
    shutil.copytree(package, tmp_path / "recon")
    folder = Path(catalogue.__file__).parent.relative_to(package.parent)
    (tmp_path / folder / "peak_meter.py").write_text(TOY)
    scanner = figure_scanner()
    write_measurement(tmp_path / "scan.mdf", scanner, np.full((1, *scanner.frame_shape), 21, np.float32))
    paths = os.pathsep.join(map(str, (tmp_path, package.parent)))
    own = {"PYTHONPATH": paths, "QT_QPA_PLATFORM": "offscreen", "FIELDFREE_HOME": str(tmp_path / "home")}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=os.environ | own, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "meter:Atoy" in "".join(done.stdout.split())
    assert np.load(tmp_path / "out.npy").ravel().tolist() == [42] * 6
    assert "recon.matrix.snr has no effect" in done.stderr
    assert "peak-meter Image: A toy [True, False]" in done.stdout
