import numpy as np
import pytest
import scipy.sparse as sparse

from recon import InputError
from recon.xspace.separable import SeparableMap
from recon.xspace.sparse_product import SparseProduct
from tests.support.imaging import SMALL_TWMPI, difference, image_of, with_points

FIELD_SCALE_T = 1.380649e-23 * 295 / (474e3 * np.pi / 6 * 30e-9**3)
POINTS = [(-4.3, 1.1, 0, 1), (5.2, -9.4, 0, 0.8)]


def raw_image(*overrides):
    return image_of(with_points("twmpi", POINTS, SMALL_TWMPI, {"recon.method": "xspace"}, *overrides))


def closed_form(grid):
    """Goodwill and Conolly's point spread function for a coil and a sweep along y."""
    image = 0
    for x, y, _, amount in POINTS:
        along_x = 4 * (grid.coordinates(0) - x / 1e3) / FIELD_SCALE_T
        along_y = 2 * (grid.coordinates(1) - y / 1e3)[:, None] / FIELD_SCALE_T
        size = np.hypot(along_x, along_y)
        slope, ratio = 1 / size**2 - 1 / np.sinh(size) ** 2, (1 / np.tanh(size) - 1 / size) / size
        image = image + 3 * amount * (slope * along_y**2 + ratio * along_x**2) / size**2
    # What is constant or linear along a sweep is lost with the lowest harmonics.
    return (image - np.linspace(image[0], image[-1], len(image)))[None]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("switch", "size"),
    [("velocity_compensation", [72, 87]), ("restore_baseline", [72, 87]), ("fill_in", [300, 300])],
)
def test_the_raw_image_is_the_point_spread_function_and_each_step_helps(switch, size):
    image, grid = raw_image({"recon.gridding.pixels": size})
    without, _ = raw_image({"recon.gridding.pixels": size, f"recon.gridding.{switch}": False})
    error = difference(image, closed_form(grid))
    assert error < 0.2
    assert difference(without, closed_form(grid)) > 1.15 * error


@pytest.mark.slow
@pytest.mark.parametrize("pixels", [[50], [50, 1], [50, 50, 50]])
def test_a_size_that_does_not_fit_the_scanner_names_its_key(pixels):
    with pytest.raises(InputError, match=r"recon\.gridding\.pixels.*covers x, y\."):
        raw_image({"recon.gridding.pixels": pixels})


def test_the_sparse_product_equals_the_dense_one():
    generator = np.random.default_rng(0)
    dense = (generator.standard_normal((40, 61)) * (generator.random((40, 61)) < 0.3)).astype(np.float32)
    dense[7], dense[:5, -1] = 0, 2
    signal, out = generator.standard_normal(61, np.float32), np.full(40, np.nan, np.float32)
    SparseProduct(sparse.csr_array(dense)).run(signal, out)
    np.testing.assert_allclose(out, dense @ signal, atol=1e-5)


def test_a_separable_map_acts_along_x_y_and_z():
    generator = np.random.default_rng(0)
    volume = generator.standard_normal((3, 4, 5), np.float32)
    x, y, z = (generator.standard_normal(shape) for shape in ((2, 5), (9, 4), (6, 3)))
    expected = np.einsum("kji,xi,yj,zk->zyx", volume, x, y, z)
    np.testing.assert_allclose(SeparableMap([x, y, z]).run(volume), expected, atol=1e-4)
