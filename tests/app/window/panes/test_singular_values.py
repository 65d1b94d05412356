import pytest

from app.window.panes.singular_values import SingularValuesPane
from tests.support.window import wait_until


@pytest.mark.slow
def test_after_cholesky_they_are_computed_once_the_pane_is_shown(open_window, qtbot):
    window = open_window("lissajous-2d", {"recon.matrix.voxels": [12, 10]})
    window.runner.single()
    dock = window.docks.panes["Singular values"]
    wait_until(qtbot, lambda: window.snapshot and dock.toggleViewAction().isEnabled())
    window.docks.bring_forward(dock)
    wait_until(qtbot, lambda: window.part(SingularValuesPane).note.text().startswith("120 of 120 kept"))
    assert window.snapshot.diagnostics.pending_singular_values is None
