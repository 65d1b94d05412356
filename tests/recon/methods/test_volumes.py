import numpy as np
import pytest

from tests.support.imaging import SMALL_TWMPI, image_of, offsets_mm, with_points

pytestmark = pytest.mark.slow

TURNING = [(-6.3, 4.1, 2.6, 1), (5.2, 6.4, -5.1, 0.8), (1.4, -6.8, 7.3, 0.7)]
SMALL_VOLUME = {
    "scanner.trajectory.slices": 12,
    "recon.gridding.pixels": [20, 24, 24],
    "recon.matrix.voxels": [7, 9, 9],
    "recon.matrix.extent_m": [0.0175, 0.0225, 0.0225],
    "recon.matrix.pixels": [10, 12, 12],
    "recon.relative_lambda": 0.01,
}


def assert_within_a_voxel(settings, points):
    image, grid = image_of(settings)
    assert min(image.shape) > 1
    assert (np.abs(offsets_mm(image, grid, points)) <= 1e3 * np.array(grid.pitch_m)).all()


@pytest.mark.parametrize("method", ["xspace", "deconvolution"])
def test_turning_slices_fill_a_volume(method):
    assert_within_a_voxel(with_points("twmpi-3d", TURNING, {"recon.method": method}), TURNING)


def test_turning_slices_through_an_image_based_matrix():
    settings = with_points("twmpi-3d", TURNING, SMALL_TWMPI, SMALL_VOLUME, {"recon.method": "image-pinv"})
    assert_within_a_voxel(settings, TURNING)


@pytest.mark.parametrize("method", ["pinv", "deconvolution"])
def test_a_lissajous_volume(method):
    points = [(-6.3, 4.1, 2.6, 1), (5.2, 6.4, -3.1, 0.8), (2.4, -6.8, 1.3, 0.6)]
    smaller = {"recon.method": method, "recon.matrix.voxels": [11, 10, 9], "recon.matrix.peaks": 700}
    assert_within_a_voxel(with_points("lissajous-3d", points, smaller), points)
