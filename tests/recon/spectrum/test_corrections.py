"""Each correction meets the one flaw that it is for. The truth is a scan without that flaw."""

import numpy as np
import pytest

import config
import recon
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.spectrum.background import BackgroundRuns
from scanner_drivers.simulation.source import create_source
from tests.support.imaging import SMALL_TWMPI, difference, image_of, scan, with_points, worst_miss_mm

POINTS = [(-6.3, 4.1, 0, 1), (5.2, 7.4, 0, 0.8), (2.4, -6.8, 0, 0.6)]
FLAWLESS = {
    "recon.method": "xspace",
    "scanner.receiver.high_pass_hz": 0,
    "scanner.receiver.resonance_hz": 0,
    "scanner.particles.relaxation_s": 0,
    "simulator.noise_v": 0,
    "simulator.feedthrough_v": 0,
    "simulator.background": 0,
}
FLAWS = {
    "background": {"simulator.background": 1.0, "simulator.feedthrough_v": 0.2},
    "band_pass": {"simulator.interference_v": 0.3, "simulator.interference_hz": 1.71e6},
    "receive_chain": {"scanner.receiver.high_pass_hz": 60e3, "scanner.receiver.resonance_hz": 400e3},
    "relaxation": {"scanner.particles.relaxation_s": 1.5e-6},
    "derivative": {"scanner.receiver.integrator_s": 2e-6, "recon.corrections.derivative": True},
    # A drive distortion in the band that has drifted since the background was taken.
    "peak_filter": {"simulator.feedthrough_v": 0.1, "simulator.distortion": 1.0, "simulator.drift": 0.9},
}
LATER = 3000


def flawless(*overrides):
    return with_points("twmpi", POINTS, SMALL_TWMPI, FLAWLESS, *overrides)


@pytest.mark.slow
@pytest.mark.parametrize("name", FLAWS)
def test_switching_a_correction_off_worsens_the_image(name):
    # The baseline would hide a second harmonic by itself.
    shared = {"recon.gridding.restore_baseline": name != "peak_filter"}
    truth, _ = image_of(flawless(shared))
    settings = flawless(shared, FLAWS[name])
    scanned = scan(settings, LATER)
    corrected = difference(image_of(settings, scanned)[0], truth)
    uncorrected = difference(
        image_of(config.change(settings, {f"recon.corrections.{name}": False}), scanned)[0], truth
    )
    assert corrected < 0.04
    assert uncorrected > max(0.1, 4 * corrected)


def test_a_hole_in_the_receive_chain_does_not_blow_up_the_noise():
    settings = flawless(
        {"scanner.receiver.resonance_hz": 20e3, "simulator.noise_v": 1e-3, "simulator.amount": 0}
    )
    scanned = scan(settings)
    guarded, unguarded = (
        image_of(config.change(settings, {"recon.corrections.chain_guard": guard}), scanned)[0].std()
        for guard in (0.03, 1e-9)
    )
    assert guarded < unguarded / 5


def test_the_trigger_point_and_its_shift_place_the_path():
    late = flawless({"scanner.trigger_s": 4e-6})
    scanned = scan(late)
    assert worst_miss_mm(*image_of(late, scanned), POINTS) < 0.5
    assert (
        worst_miss_mm(*image_of(flawless({"recon.corrections.trigger_shift_s": 4e-6}), scanned), POINTS) < 0.5
    )
    assert worst_miss_mm(*image_of(flawless(), scanned), POINTS) > 2


def test_a_frame_sampled_late_is_moved_back():
    settings = flawless()
    source, pipeline = (
        create_source(settings.scanner, settings.simulator),
        recon.prepare(settings.scanner, settings.recon),
    )
    truth, late = pipeline(source.render(0)), source.render(0, 0.5e-6)
    assert difference(pipeline.reconstruct(Frame(late, delay_s=0.5e-6), StageClock()), truth) < 0.005
    assert difference(pipeline(late), truth) > 0.1


@pytest.mark.slow
def test_frequencies_that_do_not_fit_a_frame_leak_no_feedthrough():
    odd = {"scanner.trajectory.wave_frequency_hz": 1423.57, "scanner.trajectory.sweep_frequency_hz": 16523.4}
    truth, _ = image_of(flawless(odd))
    settings = flawless(
        odd,
        {"simulator.feedthrough_v": 0.3, "simulator.distortion": 0, "recon.corrections.background": False},
    )
    image, grid = image_of(settings)
    assert not settings.scanner.is_periodic
    assert worst_miss_mm(image, grid, POINTS) < 0.6
    assert difference(image, truth) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("tone_hz", [1_205_025, 3_123_425])
def test_interference_that_does_not_fit_a_frame_leaves_no_click_in_the_image(tone_hz):
    truth, _ = image_of(config.load("twmpi"))
    settings = config.load("twmpi", {"simulator.interference_v": 0.1, "simulator.interference_hz": tone_hz})
    assert settings.scanner.is_periodic
    assert np.abs(image_of(settings)[0] - truth).max() < 0.01 * truth.max()


def test_background_runs_are_weighted_by_their_true_times():
    runs = BackgroundRuns(np.array([1, 1, 1, 0, 0, 0, 1], bool), np.array([0, 1, 2, 3, 6, 8, 21.0]))
    np.testing.assert_allclose(runs.weights(6, "mean"), [0.75, 0.25])
    np.testing.assert_allclose(runs.weights(11, "interpolated"), [0.5, 0.5])
    np.testing.assert_allclose(runs.weights(20, "latest"), [1, 0])
    np.testing.assert_allclose(runs.weights(-1, "latest"), [0, 0])
