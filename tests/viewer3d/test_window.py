"""The window's real controls, judged by the picture that they give."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QImage, QWheelEvent
from PySide6.QtWidgets import QApplication, QFileDialog

from tests.support.pictures import BLOCK, EXTENT_M, SHAPE, block, middle, patch, pixels, place
from viewer3d import annotations
from viewer3d.player import Player
from viewer3d.volume import Volume

LEFT = Qt.MouseButton.LeftButton
DEADLINE_MS = 60_000


@pytest.fixture
def show(qtbot, display):
    def show(*frames, extent_m=EXTENT_M, center_m=(0, 0, 0)):
        player = Player("test", lambda index: Volume(frames[index], extent_m, center_m), len(frames), 30)
        qtbot.addWidget(player)
        player.show()
        qtbot.waitUntil(lambda: bool(player.picture.volumes_drawn or player.fault), timeout=DEADLINE_MS)
        assert player.fault is None
        return player

    return show


def seen(player):
    return pixels(player.picture.compose())


def colour_at(player, pixel):
    return seen(player)[round(pixel[1]), round(pixel[0])]


def go_to(qtbot, player, frame):
    drawn = player.picture.volumes_drawn
    player.timeline.slider.setValue(frame)
    qtbot.waitUntil(lambda: player.picture.volumes_drawn > drawn, timeout=DEADLINE_MS)


def scroll(widget):
    none = Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False
    event = QWheelEvent(
        QPointF(5, 5), QPointF(5, 5), QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, *none
    )
    QApplication.sendEvent(widget, event)


@pytest.mark.slow
def test_every_mode_shows_the_block_in_place_from_every_side(show, qtbot):
    player = show(np.ones(SHAPE), block())
    wholes = {}
    for view in ("xy", "xz", "yz"):
        qtbot.mouseClick(player.controls.views[view], LEFT)
        wholes[view] = patch(seen(player))
    go_to(qtbot, player, 1)
    pictures = set()
    for _ in range(3):
        for view, whole in wholes.items():
            qtbot.mouseClick(player.controls.views[view], LEFT)
            assert place(patch(seen(player)), whole) == pytest.approx(
                [BLOCK[axis] for axis in view], abs=0.01
            )
        pictures.add(seen(player).tobytes())
        qtbot.keyClick(player.controls.mode, Qt.Key.Key_Down)
    assert len(pictures) == 3


@pytest.mark.parametrize(("thin", "view"), [(0, "xy"), (1, "xz"), (2, "yz")])
def test_a_slice_is_shown_face_on(show, qtbot, thin, view):
    image = block().max(axis=thin, keepdims=True)
    player = show(np.ones_like(image), image)
    whole = patch(seen(player))
    go_to(qtbot, player, 1)
    assert place(patch(seen(player)), whole) == pytest.approx([BLOCK[axis] for axis in view], abs=0.01)
    assert not player.controls.mode.isVisible()


def test_the_tick_labels_tell_where_the_block_is(show, qtbot, monkeypatch):
    player = show(block(), center_m=(0.106, 0, -0.105))  # Puts the block at x = 120 mm and z = -100 mm.
    qtbot.mouseClick(player.controls.views["xz"], LEFT)
    labels = {}
    monkeypatch.setattr(annotations, "_label", lambda _, text, anchor, __: labels.update({text: anchor}) or 0)
    column, row = middle(patch(seen(player)))
    assert (labels["120"][0], labels["-100"][1]) == pytest.approx((column, row), abs=2)
    assert {"x (mm)", "z (mm)"} <= set(labels)
    assert "y (mm)" not in labels


def test_clipping_planes_cut_where_they_say(show, qtbot):
    player = show(np.ones(SHAPE))
    controls = player.controls
    qtbot.mouseClick(controls.views["xz"], LEFT)
    left, top, right, bottom = whole = patch(seen(player))
    controls.clip_from[0].setValue(75)
    controls.clip_to[2].setValue(40)
    expected = left + 0.25 * (right - left), bottom - 0.4 * (bottom - top), right, bottom
    assert patch(seen(player)) == pytest.approx(expected, abs=3)
    controls.clip_to[0].setValue(10)
    assert controls.clip_from[0].value() == 91
    qtbot.mouseClick(controls.unclip, LEFT)
    assert patch(seen(player)) == whole


def test_the_surface_lies_at_its_threshold(show, qtbot):
    ramp = np.broadcast_to((np.arange(24) + 0.5) / 24, SHAPE)
    player = show(ramp)
    player.controls.set_levels((0, 1))
    qtbot.mouseClick(player.controls.views["xy"], LEFT)
    player.controls.mode.setCurrentText("Iso-surface")
    widths = []
    for percent in (60, 80):
        player.controls.threshold.setValue(percent)
        left, top, right, bottom = patch(seen(player))
        widths.append((right - left) / (bottom - top) * 30)
    assert widths == pytest.approx([0.4 * 48, 0.2 * 48], abs=0.4)


@pytest.mark.slow
def test_opacity_counts_millimetres_and_not_voxels(show, qtbot):
    player = show(np.full((4, 12, 40), 0.3), extent_m=(0.02, 0.02, 0.02))
    player.controls.set_levels((0, 1))
    player.controls.colour_map.setCurrentText("gray")
    player.controls.mode.setCurrentText("Translucent")
    greys = []
    for view in ("xy", "yz"):
        qtbot.mouseClick(player.controls.views[view], LEFT)
        greys.append(np.median(seen(player)[250:350, 300:400]))
    assert greys[0] == pytest.approx(greys[1], abs=1)
    player.controls.opacity.setValue(100)
    assert greys[0] + 10 < np.median(seen(player)[250:350, 300:400]) == pytest.approx(0.3 * 255, abs=2)


def test_levels_span_the_series_until_typed_fitted_or_tracked(show, qtbot):
    player = show(*(np.full(SHAPE, value) for value in (1e-6, 4e-6, 2e-6)))
    controls = player.controls
    controls.colour_map.setCurrentText("gray")

    def grey():
        return pytest.approx(colour_at(player, (340, 280))[0] / 255, abs=0.01)

    def type_level(text):
        controls.high.selectAll()
        qtbot.keyClicks(controls.high, text)
        qtbot.keyClick(controls.high, Qt.Key.Key_Return)

    assert grey() == 0.25
    type_level("2,5e-6")
    assert grey() == 0.4
    for nonsense in ("many", "-1", "0", "nan", "inf"):
        type_level(nonsense)
        assert controls.high.text() == "2.5e-06"
    go_to(qtbot, player, 2)
    qtbot.mouseClick(controls.fit, LEFT)
    go_to(qtbot, player, 0)
    assert grey() == 0.5
    controls.tracking.click()
    assert grey() == 1
    go_to(qtbot, player, 1)
    assert controls.high.text() == "4e-06"


@pytest.mark.slow
def test_the_mouse_turns_and_zooms_but_changes_no_setting(show, qtbot):
    player = show(block())
    qtbot.mouseClick(player.controls.views["yz"], LEFT)
    before = patch(seen(player))
    for control in (player.controls.mode, player.controls.colour_map, player.controls.clip_to[1]):
        scroll(control)
    assert patch(seen(player)) == before
    scroll(player.picture)
    left, _, right, _ = patch(seen(player))
    assert right - left < 0.93 * (before[2] - before[0])
    qtbot.mouseDClick(player.picture, LEFT)
    assert patch(seen(player)) == before
    # The block is on the near side, so it follows the hand.
    qtbot.mousePress(player.picture, LEFT, pos=QPoint(100, 100))
    qtbot.mouseMove(player.picture, QPoint(200, 100))
    qtbot.mouseRelease(player.picture, LEFT)
    assert middle(patch(seen(player)))[0] > middle(before)[0] + 50
    assert not player.controls.views["yz"].isChecked()


def test_screenshot(show, qtbot, tmp_path):
    player = show(block())
    qtbot.mouseClick(player.controls.screenshot, LEFT)
    dialog = player.findChild(QFileDialog)
    dialog.fileSelected.emit(str(tmp_path / "missing" / "view.png"))
    assert "Could not write" in player.statusBar().currentMessage()
    dialog.fileSelected.emit(str(tmp_path / "view.png"))
    dialog.reject()
    np.testing.assert_array_equal(pixels(QImage(str(tmp_path / "view.png"))), seen(player))


def test_playing_runs_through_the_frames_and_starts_again(show, qtbot):
    player = show(*(np.full((1, 4, 4), index) for index in range(3)))
    qtbot.mouseClick(player.timeline.play, LEFT)
    for frame in (2, 0):
        qtbot.waitUntil(lambda frame=frame: player.picture.volume.values.max() == frame, timeout=DEADLINE_MS)
    qtbot.mouseClick(player.timeline.play, LEFT)
    assert player.timeline.play.text() == "Play"
    assert player.timeline.advance() == player.picture.volume.values.max()


def test_a_fault_closes_the_window_rather_than_freezing_its_picture(show, qtbot):
    player = show(block(), block())
    player.timeline.slider.setMaximum(2)
    player.timeline.slider.setValue(2)
    qtbot.waitUntil(lambda: not player.isVisible(), timeout=DEADLINE_MS)
    assert isinstance(player.fault, IndexError)


def test_it_opens_on_the_screen_and_below_the_consoles_buttons(show):
    window = show(block())
    room = window.screen().availableGeometry()
    assert room.adjusted(0, 150, 0, 0).contains(window.geometry())
