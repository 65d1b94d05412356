"""What reaches the screen, read back from its pixels."""

import itertools

import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt

import config
from app.loop import Phase, Snapshot, Status
from app.window.model.captions import staleness
from app.window.model.display import Display
from app.window.panes.image import ImagePane
from app.window.panes.slices import SlicesPane
from app.window.widgets.image_view import ImageView
from app.window.widgets.theme import apply_theme
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.methods.pipeline import Diagnostics
from tests.support.window import choose, press, wait_until

SETTINGS = config.load()
GRID = Grid((10, 5, 1), (0.04, 0.02, 0), (0.01, 0, 0))
CLOCK = itertools.count()


def shot(image, grid=GRID):
    now = 0.02 * next(CLOCK)
    return Snapshot(image, grid, Frame(np.zeros((1, 2)), received_s=now), SETTINGS, Diagnostics(), {}, now)


def spot(x, y, z=0, grid=GRID, value=1.0):
    image = np.zeros(grid.shape, np.result_type(value, np.float32))
    image[z, y, x] = value
    return image


def pixel(view, across, up):
    return view.plot.mapFromScene(view.plot.box.mapViewToScene(QPointF(across, up)))


def colour(view, across, up):
    return view.plot.grab().toImage().pixelColor(pixel(view, across, up)).getRgb()[:3]


@pytest.fixture
def shown(qtbot):
    apply_theme()

    def show(widget):
        qtbot.addWidget(widget)
        widget.resize(800, 500)
        with qtbot.waitExposed(widget, timeout=60_000):
            widget.show()
        return widget

    return show


@pytest.fixture
def display():
    return Display()


@pytest.fixture
def pane(shown, display):
    return shown(ImagePane(display))


def test_a_voxel_lies_at_its_millimetres_with_y_up(shown, qtbot):
    view = shown(ImageView())
    view.show_image(spot(8, 4, value=3.0), GRID, colour_map="gray")
    assert [colour(view, *at)[0] for at in [(24, 8), (24, -8), (-4, 8), (20, 8)]] == [255, 0, 0, 0]
    origin, corner = pixel(view, 0, 0), pixel(view, 8, 8)
    assert corner.x() - origin.x() == pytest.approx(origin.y() - corner.y(), abs=2)
    assert corner.x() > origin.x()
    view.plot.scene().sigMouseMoved.emit(view.plot.box.mapViewToScene(QPointF(24.5, 7.25)))
    assert view.footer.text().split("    ") == ["x = 24.50 mm", "y = 7.25 mm", "value 3"]


@pytest.mark.parametrize(
    ("grid", "voxel", "labels", "place"),
    [
        (Grid((9, 1, 1), (0.09, 0, 0)), (7, 0, 0), ("x (mm)", "y (mm)"), (30, 0)),
        (Grid((1, 1, 5), (0, 0, 0.01)), (0, 0, 1), ("z (mm)", "x (mm)"), (-2, 0)),
        (Grid((4, 1, 6), (0.004, 0.001, 0.012)), (3, 0, 1), ("x (mm)", "z (mm)"), (1.5, -3)),
        (Grid((1, 4, 6), (0, 0.004, 0.012)), (0, 0, 5), ("y (mm)", "z (mm)"), (-1.5, 5)),
        (Grid((8, 8, 1)), (2, 5, 0), ("x (voxel)", "y (voxel)"), (2, 5)),
        (Grid((1, 1, 1)), (0, 0, 0), ("x (voxel)", "y (voxel)"), (0, 0)),
    ],
)
def test_lines_other_planes_and_grids_without_scale(shown, grid, voxel, labels, place):
    view = shown(ImageView())
    view.show_image(spot(*voxel, grid=grid), grid, colour_map="gray")
    assert view.plane.labels == labels
    assert colour(view, *place) == (255, 255, 255)


def test_tracers_have_their_own_colours_and_complex_values_their_magnitude(pane, display):
    display.advance(shot(np.stack([spot(0, 0, value=-1j), spot(9, 4, value=0.6 + 0.8j)])))
    (red, green, _), (other_red, other_green, _) = colour(pane.view, -8, -8), colour(pane.view, 28, 8)
    assert green > 180 > 60 > red
    assert other_red > 180 > 60 > other_green
    assert "1 green, 2 magenta" in pane.view.footer.text()


def test_values_that_are_not_finite_spoil_only_themselves(pane, display):
    display.advance(shot(spot(8, 4) + spot(0, 0, value=np.nan) + spot(1, 0, value=np.inf)))
    assert display.levels == pytest.approx((0, 1), abs=0.1)
    assert sum(colour(pane.view, 24, 8)) > 400


def test_negative_values_are_dark_until_asked_for(pane, display):
    display.advance(shot(spot(8, 4, value=0.2) - spot(0, 0)))
    assert sum(colour(pane.view, -8, -8)) < 10
    assert "Mostly negative" in pane.view.footer.text()
    display.set_options(signed=True)
    red, _, blue = colour(pane.view, -8, -8)
    assert blue > 230 > red


def test_levels_track_lock_and_fit_once(pane, display):
    for value in (1.0, 10.0):
        display.advance(shot(spot(1, 1, value=value)))
        assert display.levels == pytest.approx((0, value), rel=0.1)
    display.advance(shot(spot(1, 1, value=2.0)))
    assert display.levels[1] >= 10, "a passing dip must not pump the brightness"
    press(pane, "Auto once")
    display.advance(shot(spot(1, 1, value=7.0)))
    assert (display.levels, pane.level_mode.currentText()) == ((0, 2), "Locked")
    choose(pane.level_mode, "Tracking")
    for _ in range(120):
        display.advance(shot(spot(1, 1, value=0.5)))
    assert display.levels[1] == pytest.approx(0.5, rel=0.1)


def test_the_average_counts_images_that_the_screen_skipped(pane, display):
    choose(pane.averaging, "Mean of 4")
    shots = [shot(spot(2, 3, value=value)) for value in (100.0, 1.0, 2.0, 4.0, 9.0)]
    for one in shots:
        display.offer(one)
    display.advance(shots[-1])
    assert display.layers[0, 0, 3, 2] == 4
    other = Grid((3, 3, 1))
    display.advance(shot(spot(0, 0, grid=other), other))
    assert display.layers.sum() == 1


def test_a_roadmap_holds_the_bolus_under_the_live_catheter(pane, display):
    press(pane, "Capture")
    for x in range(6):
        display.advance(shot(spot(x, 2)))
    press(pane, "Capture")
    display.advance(shot(spot(9, 0)))
    display.advance(shot(spot(3, 2)))
    vessel, catheter, earlier = (colour(pane.view, *at) for at in [(-8, 0), (4, 0), (28, -8)])
    assert min(vessel) > 80
    assert max(vessel) - min(vessel) < 30
    assert catheter[0] - catheter[2] > 100
    assert earlier == (0, 0, 0)
    moved = Grid(GRID.size, GRID.extent_m)
    display.advance(shot(spot(3, 2), moved))
    assert not pane.roadmap_button.isEnabled()


def test_slices_and_projections_of_a_volume(shown, display, qtbot):
    grid = Grid((8, 6, 4), (0.008, 0.006, 0.004))
    pane = shown(SlicesPane(display))
    display.set_options(colour_map="gray")
    display.advance(shot(spot(6, 1, 3, grid), grid))
    wait_until(qtbot, lambda: all(view.plot.box.width() > 150 for view in pane.projections.values()))
    places = {2: (2.5, -1.5), 1: (2.5, 1.5), 0: (-1.5, 1.5)}
    assert all(colour(pane.projections[normal], *at)[0] > 200 for normal, at in places.items())
    assert not any(view.layers[0].any() for view in pane.slices.values())
    press(pane, "To brightest")
    assert all(view.layers[0].any() for view in pane.slices.values())
    qtbot.mouseClick(
        pane.slices[1].plot.viewport(), Qt.MouseButton.LeftButton, pos=pixel(pane.slices[1], -2.5, -0.5)
    )
    assert [slider.value() for slider in pane.sliders] == [1, 1, 1]


def test_an_image_is_live_only_while_frames_come():
    snapshot = shot(spot(0, 0))
    then, imaging = snapshot.finished_s, Status(Phase.IMAGING)
    assert staleness(imaging, snapshot, then + 0.1) == ""
    assert staleness(imaging, snapshot, then + 3) == "NOT LIVE · no new image · 3 s old"
    assert "stopped" in staleness(Status(), snapshot, then + 0.1)
