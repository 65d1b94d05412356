"""Phase tracking, mostly on scanners whose physics shares no code with the product."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import config
import fieldfree
import recon
from app.workflows.align import Placement, align
from benchmarks.built_scanners import PLACES, POINTS, BuiltScanner, design
from benchmarks.drift import RATE_RAD_PER_S, peak_mm, tracked, worst_move_mm
from recon import Frame, Grid, InputError
from recon.core.timing import StageClock
from recon.files import write_calibration
from recon.methods.front_end import FrontEnd
from scanner_drivers.simulation.source import create_source
from tests.support.imaging import SMALL_TWMPI, difference, with_points

pytestmark = pytest.mark.slow

TRACK = {"recon.corrections.track_phase": True}
SMALL_LINE = {"scanner.samples": 4000, "scanner.trajectory.frames_per_turn": 4, "recon.line.compare": False}
POINT = POINTS["lissajous-2d"][0]


@cache
def aligned(kind="lissajous-2d"):
    settings = design(kind, SMALL_LINE if kind == "line" else {})
    built = BuiltScanner(settings.scanner, 0)
    placements = [Placement(tuple(1e-3 * np.array(at)), built.frames([at])) for at in PLACES[kind]]
    return align(settings, placements).settings


def frame_at(scanner, drift_rad, background_rad=(0, 0), amount=1.0, **errors):
    """A frame of the scanner that `aligned` knows, with its background taken at another drift."""
    built = BuiltScanner(scanner, 0)
    vars(built).update(errors)
    start = built.phases_rad
    built.phases_rad = start + background_rad
    background = built.frames([POINT])[0].background
    built.phases_rad = start + drift_rad
    return replace(built.frames([POINT], [amount])[0], background=background)


def reading(settings, *frames):
    front_end = FrontEnd(settings.scanner.as_built, settings.recon.corrections)
    for second, frame in enumerate(frames):
        front_end.run(replace(frame, received_s=second), clock := StageClock())
    return clock.drift


@pytest.mark.parametrize(
    ("kind", "way"),
    [("lissajous-2d", "together"), ("lissajous-2d", "apart"), ("wave", "apart"), ("line", "together")],
)
def test_a_point_stays_within_half_a_millimetre_for_two_minutes(kind, way):
    settings, point = aligned(kind), POINTS[kind][0]
    built = BuiltScanner(settings.scanner, 0)
    moved_mm, places_mm = worst_move_mm(built, tracked(settings), point, way, (0, 17, 55, 120))
    assert moved_mm < 0.2
    assert np.linalg.norm(places_mm - point, axis=1).max() < 0.5
    if kind != "line":
        assert worst_move_mm(built, settings, point, way, (0, 120))[0] > 2


@pytest.mark.parametrize("amount", [0, 0.05, 1, 3])
@pytest.mark.parametrize("drift_rad", [(0, 0), (0.4, -1.1), (3.0, -2.9)])
def test_the_tracers_own_signal_is_not_taken_for_drift(amount, drift_rad):
    settings = tracked(aligned())
    drift = reading(settings, frame_at(settings.scanner, drift_rad, (0.2, -0.7), amount))
    assert (drift.zero, drift.warning) == ("alignment", "")
    np.testing.assert_allclose(drift.angles_rad, drift_rad, atol=0.02)


@pytest.mark.parametrize(
    "method", ["xspace", "deconvolution", "pinv", "image-pinv", "kaczmarz", "cg", "fista"]
)
def test_every_method_gives_the_image_of_no_drift(method):
    settings = config.change(aligned(), {"recon.method": method, "recon.matrix.voxels": [12, 12]})
    on, off = (recon.prepare(settings.scanner, tracked(settings, is_on).recon) for is_on in (True, False))
    truth, drifted = (
        off(frame_at(settings.scanner, (0, 0))),
        frame_at(settings.scanner, (0.9, 0.5), (0.3, -0.4)),
    )
    assert difference(on(drifted), truth) < 0.2
    assert difference(off(drifted), truth) > 0.7


def test_the_background_is_turned_with_the_frame():
    settings = aligned()
    frame = frame_at(settings.scanner, (0.5, 0.2), (-0.3, 0.4), amount=0, noise_v=3e-5)
    on, off = (
        np.linalg.norm(FrontEnd(each.scanner.as_built, each.recon.corrections).run(frame, StageClock()))
        for each in (tracked(settings), settings)
    )
    assert on < 0.2 * off


def test_a_measured_matrix_is_the_zero_even_if_the_scanner_is_not_aligned(tmp_path):
    settings = design("lissajous-2d", {"recon.method": "pinv"})
    scanner, grid = settings.scanner, Grid((12, 12, 1), (0.024, 0.024, 0.0))
    built = BuiltScanner(scanner, 0)
    counts = [built.frames([1e3 * place])[0].samples for place in grid.positions()]
    counts += [built.frames([POINT], [0])[0].samples for _ in range(4)]
    is_background = np.arange(len(counts)) >= grid.voxels
    write_calibration(
        tmp_path / "matrix.mdf", scanner, grid, counts, method="robot", is_background=is_background
    )
    settings = config.change(settings, {"recon.matrix.file": tmp_path / "matrix.mdf"})
    on, off = (recon.prepare(scanner, tracked(settings, is_on).recon) for is_on in (True, False))
    image = on.reconstruct(frame_at(scanner, (0.9, 0.5), (0.3, -0.4)), clock := StageClock())
    assert clock.drift.zero == "calibration"
    np.testing.assert_allclose(clock.drift.angles_rad, (0.9, 0.5), atol=0.02)
    assert difference(image, off(frame_at(scanner, (0, 0)))) < 0.2


def test_drift_is_warned_of_once_with_tracking_off_and_never_without_cause(caplog):
    settings, unaligned = aligned(), design("lissajous-2d")
    for each in (settings, unaligned):
        assert not reading(each, *(frame_at(each.scanner, (0.02, 0), amount=n) for n in (3, 1))).warning
    assert not caplog.records
    drifted = frame_at(settings.scanner, (0, 0.3))
    assert "y drive has drifted" in reading(settings, drifted, drifted).warning
    assert len(caplog.records) == 1
    assert "recon.corrections.track_phase" in caplog.text


def test_tracking_says_when_it_cannot_be_trusted():
    unaligned, settings = tracked(design("lissajous-2d")), tracked(aligned())
    scanner = settings.scanner
    frame, later = frame_at(scanner, (0, 0)), frame_at(scanner, (1, 1), (1, 1))
    assert "until there is a zero" in reading(unaligned, Frame(frame.samples)).warning
    assert "between two backgrounds" in reading(unaligned, frame, later).warning
    assert not reading(settings, frame, later).warning
    faint = frame_at(scanner, (0, 0), amount=3, feedthrough_v=np.full((2, 2), 0.02))
    assert "adds to the feedthrough" in reading(unaligned, faint).warning
    retuned = frame_at(scanner, (0, 0), feedthrough_v=np.full((2, 2), 0.2))
    assert "feedthrough has changed" in reading(settings, retuned).warning
    silent = reading(unaligned, frame_at(scanner, (0, 0), feedthrough_v=np.zeros((2, 2)), dirt=0))
    assert "too weak" in silent.warning
    assert np.isnan(silent.angles_rad).all()


@pytest.mark.parametrize("method", ["deconvolution", "pinv"])
def test_a_reference_input_is_tracked_and_not_imaged(method):
    plain = config.load("lissajous-2d", {"recon.method": method, "recon.matrix.voxels": [12, 12]})
    extra = {"channels": 3, "axes": ["x", "y", "x"], "reference_channel": 3}
    settings = config.change(
        plain, TRACK | {f"scanner.receiver.{key}": value for key, value in extra.items()}
    )

    def counts(drift_rad, amount):
        phases = {"scanner.trajectory.phases_rad": drift_rad, "simulator.feedthrough_v": 0}
        made = with_points("lissajous-2d", [(*POINT, amount)], phases)
        angles = 2 * np.pi * np.arange(1632) / np.array([[102], [96]]) + np.array(drift_rad)[:, None]
        monitor = 5000 * (np.cos(angles + 1) + 0.1 * np.cos(3 * angles)).sum(axis=0)
        return np.vstack([create_source(made.scanner, made.simulator).render(0), monitor]).astype(np.float32)

    background = counts([0, 0], 0)
    truth = recon.prepare(plain.scanner, plain.recon)(Frame(counts([0, 0], 1)[:2], background=background[:2]))
    image = recon.prepare(settings.scanner, settings.recon)(
        Frame(counts([0.7, 0.3], 1), background=background)
    )
    assert difference(image, truth) < 0.2


def test_patches_are_tracked():
    figure = {"kind": "patches", "offsets_t": [[0.004, 0, 0], [-0.004, 0, 0]]}
    changes = {"scanner.trajectory": figure, "scanner.periods": 2, "scanner.samples": 3264}
    changes |= {"recon.method": "deconvolution", "simulator.feedthrough_v": 0}
    settings = with_points("lissajous-2d", [(*POINT, 1)], changes)

    def counts(drift_rad, amount):
        made = config.change(
            settings, {"scanner.trajectory.phases_rad": drift_rad, "simulator.amount": amount}
        )
        angles = 2 * np.pi * np.arange(3264) / np.array([[102], [96]]) + np.array(drift_rad)[:, None]
        leak = 3000 * np.cos(angles + 1).sum(axis=0)
        return (create_source(made.scanner, made.simulator).render(0) + leak).astype(np.float32)

    pipeline = recon.prepare(settings.scanner, tracked(settings).recon)
    image = pipeline(Frame(counts([0.7, -0.3], 1), background=counts([0, 0], 0)))
    assert np.linalg.norm(peak_mm(image, pipeline.grid) - POINT) < 0.5


@pytest.mark.parametrize(
    ("preset", "change", "message"),
    [
        ("twmpi", {"scanner.trajectory.wave_frequency_hz": 1023.5}, "whole cycles of every drive"),
        ("lissajous-2d", {"scanner.trajectory.dividers": [102, 51]}, "as 1 : 2, strong mixing products"),
        ("lissajous-2d", {"scanner.trajectory": {"kind": "unknown"}}, "'unknown' trajectory"),
        ("lissajous-2d", {"scanner.stored_bins": list(range(30, 600))}, "do not hold the drive frequencies"),
    ],
)
def test_what_cannot_be_tracked_is_refused(preset, change, message):
    settings = config.load(preset, change, TRACK)
    with pytest.raises(InputError, match=f"{message}.*Turn off recon.corrections.track_phase"):
        FrontEnd(settings.scanner, settings.recon.corrections)


def test_a_recording_gives_the_same_images_again_and_warns_without_tracking(tmp_path, caplog):
    drift = {"simulator.phase_drift_rad_per_s": 300 * RATE_RAD_PER_S}
    settings = with_points("twmpi", [(4, -5, 0, 1)], SMALL_TWMPI, TRACK, drift, {"simulator.paced": False})
    with fieldfree.live(settings, record=tmp_path / "scan.mdf") as scanner:
        last = np.asarray(list(scanner.images(frames=40))[-1])
    again = fieldfree.reconstruct(tmp_path / "scan.mdf")
    assert any(np.array_equal(image, last) for image in again.data)
    assert difference(again.data[-1], again.data[0]) < 0.3
    assert "drifted" not in caplog.text
    off = fieldfree.reconstruct(tmp_path / "scan.mdf", overrides={"recon.corrections.track_phase": False})
    assert difference(off.data[-1], off.data[0]) > 0.7
    assert "has drifted" in caplog.text
