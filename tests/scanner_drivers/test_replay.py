import numpy as np
import pytest

from recon.core.frame import Frame
from recon.files import open_scan, write_measurement
from scanner_drivers.digitizer import EndOfFrames
from scanner_drivers.replay import Replay
from tests.support.recordings import small_settings

LEVELS = [10, 20, 1, 2, 3, 4, 60]
IS_BACKGROUND = [True, True, False, False, False, False, True]


@pytest.fixture
def replay(tmp_path):
    frames = [
        Frame(np.full((2, 1632), level, np.int16), number, float(number), is_background=is_background)
        for number, (level, is_background) in enumerate(zip(LEVELS, IS_BACKGROUND, strict=True))
    ]
    write_measurement(tmp_path / "a.mdf", small_settings().scanner, frames)
    with open_scan(tmp_path / "a.mdf") as scan:
        yield Replay(scan)


def levels(replay, count):
    return [replay.read(1).samples[0, 0] for _ in range(count)]


def test_it_ends_or_loops(replay):
    assert levels(replay, 4) == [1, 2, 3, 4]
    with pytest.raises(EndOfFrames):
        replay.read(1)
    replay.loops = True
    assert levels(replay, 2) == [1, 2]


@pytest.mark.parametrize(
    ("place", "steps", "expected"),
    [(2, 1, [3]), (3, 3, [2, 3, 4]), (1, 16, [1, 2]), (99, 1, [4]), (-1, 1, [1])],
)
def test_a_seek_brings_the_sweep_before_its_place(replay, place, steps, expected):
    replay.seek(0)
    assert levels(replay, replay.seek(place, steps)) == expected


@pytest.mark.parametrize(
    ("timing", "level"), [("mean", 30), ("latest", 15), ("interpolated", 15 + 45 * 2.5 / 5.5)]
)
def test_backgrounds(replay, timing, level):
    replay.background_timing = timing
    assert replay.frame(1).background == pytest.approx(level)
