import numpy as np
import pytest
from PIL import Image

import config
from recon import InputError
from scanner_drivers.simulation.source import create_source
from tests.support.imaging import SMALL_TWMPI, image_of, peaks_mm, scan, worst_miss_mm

SILENT = {"simulator.feedthrough_v": 0, "simulator.background": 0}


def source(*overrides):
    settings = config.load("twmpi", SMALL_TWMPI, {"simulator.phantom": "points"}, *overrides)
    return create_source(settings.scanner, settings.simulator)


def test_noise_has_its_strength_and_differs_from_frame_to_frame():
    scanner = source(SILENT, {"simulator.amount": 0, "simulator.noise_v": 2e-3})
    first, second = scanner.render(0), scanner.render(1)
    assert (first.dtype, first.shape) == (np.int16, (1, 50_000))
    assert first.std() / 32768 == pytest.approx(2e-3, rel=0.02)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.03
    np.testing.assert_array_equal(first, scanner.render(0))


def test_too_much_tracer_clips_rather_than_wraps():
    loud, quiet = (source(SILENT, {"simulator.amount": amount}).render(0) for amount in (30, 1))
    assert (loud[quiet > 2000] == 32767).all()
    assert (loud[quiet < -2000] == -32768).all()
    assert (quiet > 2000).any()


def test_feedthrough_is_there_with_an_empty_bore():
    scanner = source({"simulator.background": 0})
    scanner.empty = True
    volts = np.abs(np.fft.rfft(scanner.render(0)[0] / 32768)) / 25_000
    np.testing.assert_allclose(volts[[7, 82, 164]], [0.1, 0.1, 0.005], rtol=0.01)


@pytest.mark.slow
def test_a_faster_adc_sees_the_same_signal():
    quiet = {"simulator.noise_v": 0}
    slow = source(quiet).render(0).astype(float)
    fast = source(quiet, {"scanner.sample_rate_hz": 1e8, "scanner.samples": 500_000}).render(0)
    assert np.abs(fast[:, ::10] - slow).max() < 0.005 * np.abs(slow).max()


@pytest.mark.slow
def test_the_demo_has_a_stenosis_a_passing_bolus_and_a_moving_tip():
    settings = config.load("twmpi")
    (early, grid), (late, _) = (image_of(settings, scan(settings, first)) for first in (25, 125))
    tips = [peaks_mm(image, grid, 1)[0, 0] for image in (early, late)]
    assert tips[0] + 10 < tips[1]
    x = grid.coordinates(0) * 1e3

    def across(image, place):
        return np.maximum(image[0, :, np.abs(x - place).argmin()], 0).sum()

    assert across(early, -8.5) < 0.6 * across(early, 0)
    assert across(late, 22) > 1.4 * across(early, 22)


def test_a_users_picture_appears_the_right_way_up(tmp_path):
    picture = np.zeros((100, 80), np.uint8)
    picture[18:23, 8:13], picture[68:73, 48:53] = 255, 200
    Image.fromarray(picture).save(tmp_path / "dots.png")
    chosen = {
        "simulator.phantom": "image",
        "simulator.image_file": tmp_path / "dots.png",
        "simulator.amount": 5,
    }
    image, grid = image_of(config.load("twmpi", SMALL_TWMPI, chosen))
    pitch = 0.85 * 29 / 100
    assert (
        worst_miss_mm(image, grid, [(-29.5 * pitch, 29.5 * pitch, 0), (10.5 * pitch, -20.5 * pitch, 0)]) < 0.7
    )


def test_a_picture_that_is_none_is_named(tmp_path):
    (tmp_path / "notes.png").write_text("not a picture")
    with pytest.raises(InputError, match=r"notes\.png.*simulator\.image_file"):
        source({"simulator.phantom": "image", "simulator.image_file": tmp_path / "notes.png"})


def test_the_coarsest_group_of_the_resolution_pattern_is_resolved():
    image, grid = image_of(config.load("twmpi", {"simulator.phantom": "resolution"}))
    left = image * (grid.coordinates(0) < -0.015)
    arm = 2 * 4.16 * 0.608 / 2
    assert worst_miss_mm(left, grid, [(-23.4, -2.9, 0), (-23.4 + arm, -2.9, 0), (-23.4, -2.9 + arm, 0)]) < 0.6
