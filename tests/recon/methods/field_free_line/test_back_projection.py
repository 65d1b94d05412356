import numpy as np
import pytest
from skimage.transform import iradon

from recon.xspace.back_projection import BackProjection
from tests.support.imaging import difference


@pytest.mark.parametrize(
    ("size", "angles", "turn", "window"),
    [(65, 250, 360, "ramp"), (64, 45, 180, "ramp"), (9, 7, -360, "ramp"), (65, 250, 360, "hann")],
)
def test_equals_scikit_image(size, angles, turn, window):
    degrees = np.arange(angles) * turn / angles
    sinogram = np.random.default_rng(0).random((angles, size))
    # scikit-image's y points down.
    truth = iradon(sinogram.T, -degrees, filter_name=window)
    image = BackProjection(np.radians(degrees), size, size, window).run(sinogram)
    assert difference(image, truth) < (1e-4 if window == "ramp" else 0.01)


@pytest.mark.parametrize(
    "angles",
    [
        np.linspace(0, np.pi, 90, endpoint=False),
        np.linspace(0.3, 0.3 + 3 * np.pi, 270, endpoint=False),
        np.r_[np.linspace(0, 1, 120, endpoint=False), np.linspace(1, np.pi, 60, endpoint=False)],
    ],
    ids=["half a turn", "one and a half", "uneven"],
)
def test_a_gaussian_comes_back_in_place_and_amount(angles):
    offsets = np.arange(-40, 41) - (11 * np.cos(angles) - 6 * np.sin(angles))[:, None]
    sinogram = np.exp(-(offsets**2) / 32) / np.sqrt(32 * np.pi)
    y, x = np.indices((65, 65)) - 32
    truth = np.exp(-((x - 11) ** 2 + (y + 6) ** 2) / 32) / (32 * np.pi)
    assert difference(BackProjection(angles, 81, 65).run(sinogram), truth) < 0.02
