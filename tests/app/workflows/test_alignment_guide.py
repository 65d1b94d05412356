import numpy as np
import pytest

import config
from app.loop import Runner
from app.workflows.alignment_guide import AlignmentGuide
from recon.core.errors import InputError
from recon.core.progress import Cancelled
from tests.support.built_scanner import BuiltScanner
from tests.support.calibration import ToneBore, grbl
from tests.support.imaging import worst_miss_mm


@pytest.fixture
def guide_for():
    runners = []

    def made(settings):
        runners.append(Runner(settings, images=False))
        return AlignmentGuide(runners[-1]), runners[-1]

    yield made
    for runner in runners:
        runner.close()


def scan_by_hand(guide, built, index, place_m):
    built.sample_m = place_m
    guide.scan_place(index)
    assert not built.is_running


def misses_mm(guide, aligned):
    sides, points = guide.compare(aligned), 1e3 * np.array(guide.places_m)
    before = worst_miss_mm(sides.before, sides.before_grid, points)
    return before, worst_miss_mm(sides.after, sides.after_grid, points)


@pytest.mark.slow
def test_a_forgotten_or_clipped_sample_costs_only_its_own_scan(guide_for):
    built = BuiltScanner({"recon.method": "none"})
    guide, runner = guide_for(built.settings)
    with pytest.raises(InputError, match="empty bore has not been scanned"):
        guide.scan_place(0)
    guide.scan_empty_bore()
    assert runner.background_frames == guide.background
    scan_by_hand(guide, built, 0, guide.places_m[0])
    scan_by_hand(guide, built, 1, None)
    built.clips = True
    with pytest.raises(InputError, match="Place 3 is clipped"):
        scan_by_hand(guide, built, 2, guide.places_m[2])
    with pytest.raises(InputError, match="Place 3 has no scan"):
        guide.fit()
    built.clips = False
    scan_by_hand(guide, built, 2, guide.places_m[2])
    with pytest.raises(InputError, match="Place 2 is empty"):
        guide.fit()
    assert (guide.suspects, guide.missing) == ([1], [])

    scan_by_hand(guide, built, 1, guide.places_m[1])
    aligned = guide.fit()
    before, after = misses_mm(guide, aligned)
    assert before > 2
    assert after < 0.6

    # What the user changed meanwhile stays, unless the fit depends on it.
    runner.apply(runner.settings.replace(recon=runner.settings.recon.replace(nonnegative=True)))
    assert guide.accepted(aligned).recon.nonnegative
    assert guide.accepted(aligned).makes_image
    assert guide.accepted(aligned).scanner.alignment == aligned.settings.scanner.alignment
    corrections = runner.settings.recon.corrections.replace(trigger_shift_s=1e-6)
    runner.apply(runner.settings.replace(recon=runner.settings.recon.replace(corrections=corrections)))
    with pytest.raises(InputError, match="Fit again"):
        guide.accepted(aligned)


@pytest.mark.slow
def test_a_robot_carries_the_sample_to_each_place_and_parks(guide_for):
    with grbl() as (controller, _, table):
        built = BuiltScanner({"robot": table})

        def where():
            x, y, z = (controller.position - [-50, -60, -100]).round(3) / 1e3
            return None if z > 0.05 else (z, -x, y)

        built.where = where
        guide, _ = guide_for(built.settings)
        guide.scan_with_robot()
        assert where() is None
        assert misses_mm(guide, guide.fit())[1] < 0.6

        visits, guide.places_m[1] = len(controller.arrivals), (0.004, -0.005, 0.0)
        guide.scan_with_robot()
        visited = [tuple(place.round()) for place in controller.arrivals[visits:]]
        assert (-45, -60, -96) in visited
        assert len(controller.arrivals) - visits < visits
        assert misses_mm(guide, guide.fit())[1] < 0.6


@pytest.mark.parametrize(
    ("robot", "message"),
    [({}, "simulated robot cannot move a real sample"), ({"maximum_m": [0, 0, 0]}, "outside the workspace")],
)
def test_a_robot_that_cannot_do_it_is_refused_before_the_drive_starts(guide_for, robot, message):
    built = BuiltScanner({"robot": robot})
    with pytest.raises(InputError, match=message):
        guide_for(built.settings)[0].scan_with_robot()
    assert not built.starts


def test_cancel_puts_a_simulators_phantom_back(guide_for, monkeypatch):
    settings = config.load("lissajous-2d", {"scanner.receiver.volts_per_count": [1e-4]})
    bore = ToneBore(settings.scanner, noise_v=0.01)
    monkeypatch.setattr("app.loop.source.create_digitizer", lambda settings: bore)
    guide, _ = guide_for(settings)
    guide.scan_empty_bore()

    def cancel(label, done):
        if label == "Scanning place 1":
            raise Cancelled

    with pytest.raises(Cancelled):
        guide.scan_place(0, cancel)
    assert bore.placed == [guide.places_m[0], None]
    assert guide.missing == [0, 1, 2]
