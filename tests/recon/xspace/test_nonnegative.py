"""Non-negative deconvolution, on the simulator's points."""

import numpy as np
import pytest

import recon
from recon.core.markers import find_marker
from tests.support.imaging import SMALL_TWMPI, image_of, scan, with_points

pytestmark = pytest.mark.slow

TIP = (1.3, -2.1, 0, 0.11)
VESSEL = [(x, TIP[1] + y, 0, 0.0085) for x in np.arange(-8, 8.1, 0.5) for y in np.arange(-2, 2.1, 0.5)]


def images(method, *phantoms):
    settings = [with_points("twmpi", points, SMALL_TWMPI, {"recon.method": method}) for points in phantoms]
    pipeline = recon.prepare(settings[0].scanner, settings[0].recon)
    return [image_of(one, pipeline=pipeline)[0] for one in settings], pipeline.grid


def deepest_dip(method):
    """How much the tip darkens the vessel anywhere beside it, as a share of the vessel's brightness."""
    (vessel, both), grid = images(method, VESSEL, [*VESSEL, TIP])
    is_near = np.linalg.norm(1e3 * grid.positions() - TIP[:3], axis=1) < 3
    return (vessel - both).ravel()[is_near].max() / np.median(vessel[vessel > 0.5 * vessel.max()])


def test_a_tip_leaves_no_dark_lobes_in_a_filled_vessel():
    assert deepest_dip("deconvolution") > 0.4
    assert deepest_dip("xspace-nnls") < 0.15


def test_a_point_keeps_its_place_and_is_as_sharp_as_with_the_wiener_filter():
    (image,), grid = images("xspace-nnls", [TIP])
    (wiener,), _ = images("deconvolution", [TIP])
    assert image.min() >= 0
    assert np.linalg.norm(1e3 * np.array(find_marker(image, grid, (0.002,) * 3).position_m) - TIP[:3]) < 0.1
    assert (image > image.max() / 2).sum() <= 1.3 * (wiener > wiener.max() / 2).sum()
    is_near = np.linalg.norm(1e3 * grid.positions() - TIP[:3], axis=1) < 2
    assert image.ravel()[is_near].sum() == pytest.approx(TIP[3], rel=0.25)


def test_a_volume_has_its_point_in_place_and_nothing_of_the_frame_before():
    point = (3.37, -2.11, 1.3)
    settings = with_points("lissajous-3d", [(*point, 0.3)], {"recon.method": "xspace-nnls"})
    pipeline, scanned = recon.prepare(settings.scanner, settings.recon), scan(settings)
    image, grid = image_of(settings, scanned, pipeline)
    assert np.linalg.norm(1e3 * np.array(find_marker(image, grid, (0.003,) * 3).position_m) - point) < 0.3
    pipeline(scanned[0][0][:, ::-1].copy())
    np.testing.assert_array_equal(image_of(settings, scanned, pipeline)[0], image)
