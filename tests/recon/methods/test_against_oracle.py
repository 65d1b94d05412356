import numpy as np
import pytest

import config
import recon
from app.bench.cells import CELLS
from app.bench.oracle import Oracle
from app.bench.table1 import simulated_frames
from recon.matrix.inversion.product import MatrixProduct
from tests.support.imaging import SMALL_TWMPI

ROUGH = {"simulator.interference_v": 0.1, "simulator.interference_hz": 3.1234e6, "simulator.noise_v": 1e-3}
ODD = {"scanner.trajectory.wave_frequency_hz": 1423.57, "scanner.trajectory.sweep_frequency_hz": 16523.4}
PATHS = {cell.name: cell.path for cell in CELLS}
CASES = {
    "2e5-100-der": (PATHS["2e5-100-der"],),
    "2e6-500-der": (PATHS["2e6-500-der"],),
    "raw, not repeating": ("twmpi", SMALL_TWMPI, ODD, {"recon.method": "xspace"}),
    "image matrix": ("twmpi", SMALL_TWMPI, {"recon.method": "image-pinv"}),
    "Fourier matrix": ("twmpi", SMALL_TWMPI, {"recon.method": "pinv"}),
    "two channels": ("lissajous-2d", {"recon.method": "deconvolution"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_fast_path_is_within_one_percent_of_double_precision(case):
    settings = config.load(*CASES[case], ROUGH)
    (frame,), background = simulated_frames(settings, 1)
    pipeline = recon.prepare(settings.scanner, settings.recon)
    pipeline.set_background(background)
    truth = Oracle(settings.scanner, settings.recon).image(frame, background)
    assert np.abs(pipeline(frame) - truth).max() < 0.01 * np.abs(truth).max()


def test_the_integer_product_copes_with_rows_of_very_different_size():
    generator = np.random.default_rng(0)
    typical = np.geomspace(1e-9, 1e-3, 1001)
    matrix = (generator.standard_normal((403, 1001)) / typical).astype(np.float32)
    matrix[5], matrix[:, 9] = 0, 0
    vector = (generator.standard_normal(1001) * typical).astype(np.float32)
    product, expected = MatrixProduct(matrix, typical), matrix.astype(float) @ vector
    assert np.abs(product.run(vector) - expected).max() < 2e-4 * np.abs(expected).max()
    assert not product.run(0 * vector).any()
