import numpy as np
import pytest
import scipy.fft
from skimage.metrics import structural_similarity

from recon.calibration.quality import nrmsd, ssim
from recon.calibration.settings import RecoverySettings
from recon.calibration.split_bregman import recover


def sparse_components(shape, count, terms):
    generator, voxels = np.random.default_rng(5), np.prod(shape)
    coefficients = np.zeros((count, voxels), complex)
    for row in coefficients:
        row[generator.choice(voxels, terms, replace=False)] = np.exp(2j * np.pi * generator.random(terms))
    whole = scipy.fft.idctn(coefficients.reshape(-1, *shape), axes=(1, 2, 3), norm="ortho").reshape(count, -1)
    return whole, generator.choice(voxels, voxels // 4, replace=False)


@pytest.mark.parametrize("shape", [(1, 18, 23), (7, 9, 8)])
def test_sparse_components_of_any_size_come_back_exactly(shape):
    whole, voxels = sparse_components(shape, 5, 8)
    whole *= np.array([1e-22, 1e-3, 1, 1e4, 1e22])[:, None]
    result = recover(whole[:, voxels], voxels, shape, RecoverySettings())
    assert max(nrmsd(*pair) for pair in zip(whole, result.astype(complex), strict=True)) < 1e-3


def test_a_known_noise_level_is_not_fitted():
    shape, generator = (1, 24, 20), np.random.default_rng(0)
    whole, voxels = sparse_components(shape, 20, 6)
    noise = 0.3 * np.abs(whole).std()
    measured = whole[:, voxels] + noise / np.sqrt(2) * (generator.standard_normal((20, 120, 2)) @ [1, 1j])
    told, untold = (
        np.sqrt(np.mean(np.abs(recover(measured, voxels, shape, RecoverySettings(), level) - whole) ** 2))
        for level in (np.full(20, noise), None)
    )
    assert told < 0.8 * untold
    assert told < noise


def test_silence_and_pure_noise_come_out_as_zero():
    measured = np.array([[0, 0, 0], [0.1, -0.1j, 0.1]])
    assert not recover(measured, np.array([0, 3, 5]), (1, 2, 4), RecoverySettings(), np.array([0, 0.2])).any()


def test_nrmsd_is_equation_18():
    assert nrmsd(np.array([3 + 4j, 0, 1, 1]), np.array([3 + 4j, 2j, 1, 1])) == pytest.approx(2 / (2 * 5))


def test_ssim_is_the_mean_over_both_parts_after_one_offset():
    generator = np.random.default_rng(0)
    reference = generator.standard_normal((1, 14, 17, 2)) @ [1, 2j]
    other = reference + 0.7 * generator.standard_normal(reference.shape)
    parts = np.array([[values[0].real, values[0].imag] for values in (reference, other)])
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": np.ptp(parts)}
    expected = [structural_similarity(*(parts[:, n] - parts.min()), **options) for n in (0, 1)]
    assert ssim(reference, other) == pytest.approx(np.mean(expected))
    assert ssim(reference[:, :4, :2], reference[:, :4, :2]) == pytest.approx(1)
