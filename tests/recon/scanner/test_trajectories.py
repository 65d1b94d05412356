import numpy as np
import pytest

import config
from recon import InputError
from recon.scanner.lissajous import Lissajous
from recon.scanner.travelling_wave import TravellingWave
from tests.support.imaging import difference, image_of, scan, with_points, worst_miss_mm

TRAJECTORIES = [
    TravellingWave(wave_frequency_hz=723.57, wave_phase_rad=0.3, sweep_phase_rad=1.1),
    Lissajous(dividers=(102, 96, 99), amplitudes_t=(0.012, 0.01, 0.008), offset_t=(0.001, 0, -0.002)),
]
TIMES = np.linspace(1e-5, 3e-3, 37)


def field(trajectory, points, times, step=0):
    return np.einsum("pak,kp->pa", trajectory.field_in_space(points, step), trajectory.field_in_time(times))


@pytest.mark.parametrize("trajectory", TRAJECTORIES, ids=lambda trajectory: trajectory.kind)
def test_the_path_is_where_the_field_vanishes(trajectory):
    path = trajectory.path(TIMES)
    assert np.abs(field(trajectory, path.position_m, TIMES)).max() < 1e-12
    later, earlier = (field(trajectory, path.position_m, TIMES + shift) for shift in (1e-9, -1e-9))
    np.testing.assert_allclose(path.slew_t_per_s, (later - earlier) / 2e-9, atol=0.01)


def test_the_travelling_wave_has_no_divergence():
    points = np.random.default_rng(0).uniform(-0.01, 0.01, (len(TIMES), 3))
    slopes = [
        (field(TRAJECTORIES[0], points + step, TIMES) - field(TRAJECTORIES[0], points - step, TIMES))[:, axis]
        / 2e-7
        for axis, step in enumerate(1e-7 * np.eye(3))
    ]
    assert np.abs(slopes[0]).max() > 3
    assert np.abs(sum(slopes)).max() < 1e-6


def test_a_path_given_as_an_array_images_like_its_formula(tmp_path):
    points = [(-6.3, 4.1, 0, 1), (2.4, -6.8, 0, 0.6)]
    formula = with_points("lissajous-2d", points, {"recon.method": "deconvolution"})
    turns = np.arange(1000)[:, None] / 1000 * [16, 17]
    np.save(tmp_path / "path.npy", 0.012 * np.sin(2 * np.pi * turns))
    table = {"kind": "array", "file": tmp_path / "path.npy", "cycle_s": 1632 / 2.5e6}
    scanned = scan(formula)
    image, grid = image_of(config.change(formula, {"scanner.trajectory": table}), scanned)
    assert worst_miss_mm(image, grid, points) < 0.5
    assert difference(image, image_of(formula, scanned)[0]) < 0.03


@pytest.mark.parametrize("content", [np.zeros((9, 2)), np.ones((9, 5)), np.full((9, 2), np.nan), None])
def test_an_unusable_path_names_its_key(tmp_path, content):
    if content is not None:
        np.save(tmp_path / "path.npy", content)
    table = {"kind": "array", "file": tmp_path / "path.npy", "cycle_s": 1e-3}
    with pytest.raises(InputError, match=r"scanner\.trajectory\.file"):
        image_of(config.load("lissajous-2d", {"scanner.trajectory": table}))
