import numpy as np
import pytest
from PySide6.QtWidgets import QFileDialog

from app.window.tools.maps import MapsPane
from tests.support.window import action, press, wait_until

SMALL_MRI = ["scanner.trajectory.size=[24,24]", "scanner.samples=90"]


def save_as(pane, path):
    press(pane, "Save")
    (dialog,) = (one for one in pane.findChildren(QFileDialog) if one.isVisible())
    dialog.setDirectory(str(path.parent))
    dialog.selectFile(path.name)
    dialog.accept()


@pytest.mark.slow
def test_maps_are_computed_while_imaging_and_saved(qtbot, open_window, tmp_path):
    window = open_window("mri-spiral", SMALL_MRI)
    pane = window.findChild(MapsPane)
    window.runner.start()
    wait_until(qtbot, lambda: window.snapshot)
    assert not pane.isVisible()
    action(window, "Response and noise maps").trigger()
    wait_until(qtbot, lambda: pane.maps)
    assert pane.spectrum.isVisible()
    sharp = pane.response.layers[0].mean()
    assert 0.6 < sharp < np.pi / 4 + 0.05
    number = window.snapshot.frame.number
    wait_until(qtbot, lambda: window.snapshot.frame.number > number)

    save_as(pane, tmp_path / "m.npy")
    assert np.allclose(np.load(tmp_path / "m-noise.npy")[0, 0], pane.noise.layers[0], atol=0)

    window.change({"recon.relative_lambda": 1.0})
    assert "Out of date" in pane.note.text()
    press(pane, "Compute")
    wait_until(qtbot, lambda: "exact" in pane.note.text())
    assert pane.response.layers[0].mean() < 0.7 * sharp

    save_as(pane, tmp_path / "m.npy")
    assert "would be replaced" in window.banner.text()
    assert np.load(tmp_path / "m-response.npy").mean() > 0.9 * sharp
    press(window.banner, "Replace")
    assert np.load(tmp_path / "m-response.npy").mean() < 0.7 * sharp


@pytest.mark.slow
def test_a_method_that_is_not_linear_is_explained(qtbot, open_window):
    overrides = ["recon.matrix.voxels=[8,8]", "recon.method=kaczmarz", "recon.nonnegative=true"]
    window = open_window("lissajous-2d", overrides)
    pane = window.findChild(MapsPane)
    action(window, "Response and noise maps").trigger()
    wait_until(qtbot, lambda: "need a linear method" in window.banner.text())
    window.change({"recon.method": "xspace", "recon.gridding.pixels": [16, 16]})
    press(pane, "Compute")
    wait_until(qtbot, lambda: pane.maps)
    assert not pane.spectrum.isVisible()
    assert "linear" not in window.banner.text()
