import gc
import weakref

import pytest

import config
import recon
from recon.matrix.inversion import lapack
from recon.methods.systems import fourier
from tests.support.imaging import difference, image_of, scan, with_points

SETTINGS = with_points("lissajous-2d", [(-6.3, 4.1, 0, 1)], {"recon.matrix.voxels": [12, 10]})


def prepare(changes):
    settings = config.change(SETTINGS, changes)
    return recon.prepare(settings.scanner, settings.recon)


def test_a_new_lambda_neither_loads_the_matrix_nor_multiplies_it_again(monkeypatch):
    scanned, changes = scan(SETTINGS), {"recon.relative_lambda": 0.5}
    wanted = image_of(config.change(SETTINGS, changes | {"recon.inversion.factorisation": "svd"}), scanned)[0]
    first = prepare({})
    monkeypatch.setattr(fourier, "peak_matrix", None)
    monkeypatch.setattr(lapack, "add_gram", None)
    assert difference(image_of(SETTINGS, scanned, prepare(changes))[0], wanted) < 1e-3
    assert difference(image_of(SETTINGS, scanned, first)[0], wanted) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"recon.matrix.weighting": "rows"},
        {"recon.corrections.max_frequency_hz": 2e5},
        {"scanner.particles.relaxation_s": 2e-6},
    ],
)
def test_any_other_change_gets_its_own_matrix_and_the_old_one_is_freed(changes):
    gc.collect()
    first = prepare({})
    matrix = weakref.ref(first._estimator._decomposition._matrix)
    assert prepare(changes)._estimator._decomposition._matrix is not matrix()
    del first
    assert matrix() is None
