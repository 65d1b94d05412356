"""Finding a marker, against Gaussians at known places."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from recon.core.grid import Grid
from recon.core.markers import find_marker

FLAT = Grid((61, 40, 1), (0.061, 0.030, 0), (0.004, -0.002, 0.007))
VOLUME = Grid((25, 22, 19), (0.030, 0.022, 0.019), (0.001, -0.002, 0.003))
LINE = Grid((1, 40, 1), (0, 0.030, 0), (0.004, -0.002, 0.007))
RADIUS_M = (0.003,) * 3


def blob(grid, centre_mm, sigma_mm=1.0):
    z, y, x = np.meshgrid(
        *(1e3 * (grid.center_m[a] + grid.extent_m[a] * ((np.arange(grid.size[a]) + 0.5) / grid.size[a] - 0.5))
          for a in (2, 1, 0)), indexing="ij",
    )  # fmt: skip
    return np.exp(-(((np.stack([x, y, z], -1) - centre_mm) / sigma_mm) ** 2).sum(-1) / 2)


def miss_mm(image, grid, truth_mm, **options):
    return np.linalg.norm(1e3 * np.array(find_marker(image, grid, RADIUS_M, **options).position_m) - truth_mm)


@pytest.mark.parametrize("grid", [FLAT, VOLUME, LINE])
@pytest.mark.parametrize("sigma_mm", [0.6, 1.5])
def test_a_noisy_marker_is_found_to_a_fraction_of_a_voxel(grid, sigma_mm):
    random = np.random.default_rng(0)
    for _ in range(10):
        truth = 1e3 * (grid.center_m + random.uniform(-0.25, 0.25, 3) * grid.extent_m)
        image = blob(grid, truth, sigma_mm) + random.normal(0, 0.01, grid.shape)
        assert miss_mm(image, grid, truth) < 0.1


def test_a_brighter_vessel_is_passed_over_and_is_no_marker_by_itself():
    vessel, truth = 3 * blob(FLAT, (0, 4, 7), (15, 1, 1)), (17.3, -8.6, 7)
    assert miss_mm(vessel + blob(FLAT, truth), FLAT, truth) < 0.05
    assert find_marker(vessel, FLAT, RADIUS_M) is None


def test_a_marker_inside_a_vessel_is_not_pulled_along_it():
    truth = (9.4, 4.2, 7)
    assert miss_mm(blob(FLAT, (0, 4, 7), (15, 2, 1)) + blob(FLAT, truth), FLAT, truth) < 0.15


def test_the_brighter_marker_wins_unless_the_one_before_is_nearly_as_bright():
    first, second = (-10.2, 3.3, 7), (12.6, -5.1, 7)
    previous_m = np.array(second) / 1e3
    assert miss_mm(blob(FLAT, first) + 0.9 * blob(FLAT, second), FLAT, first) < 0.05
    assert miss_mm(blob(FLAT, first) + 0.9 * blob(FLAT, second), FLAT, second, previous_m=previous_m) < 0.05
    assert miss_mm(blob(FLAT, first) + 0.5 * blob(FLAT, second), FLAT, first, previous_m=previous_m) < 0.05


def test_a_marker_that_leaves_the_image_is_lost_rather_than_misplaced():
    places = [(x, 1.2, 7) for x in np.arange(30, 37, 0.2)]  # The image ends at 34.5 mm.
    seen = [place for place in places if find_marker(blob(FLAT, place), FLAT, RADIUS_M)]
    assert 32 < seen[-1][0] < 34.5
    assert max(miss_mm(blob(FLAT, place), FLAT, place) for place in seen) < 0.3


@pytest.mark.parametrize("grid", [FLAT, VOLUME])
def test_noise_is_no_marker_and_is_never_certain_when_cut_at_zero(grid):
    random = np.random.default_rng(1)
    for _ in range(20):
        noise = gaussian_filter(random.normal(size=grid.shape), 0.7, mode="wrap")
        assert find_marker(noise, grid, RADIUS_M) is None
        cut = np.maximum(noise - 3 * noise.std(), 0)
        for image in (cut, gaussian_filter(cut, 1, truncate=10)):
            found = find_marker(image, grid, RADIUS_M)
            assert not (found and found.is_certain)


@pytest.mark.parametrize("value", [0, 1, -1, np.nan, np.inf])
def test_a_blank_or_broken_image_has_no_marker(value):
    assert find_marker(np.full(FLAT.shape, value, np.float32), FLAT, RADIUS_M) is None
