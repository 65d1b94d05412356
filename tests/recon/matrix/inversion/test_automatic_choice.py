import numpy as np
import pytest

from recon.matrix.inversion import lapack
from recon.matrix.inversion.inverse import Inverter, absolute_lambda, invert
from recon.matrix.inversion.settings import Inversion
from tests.recon.matrix.inversion.test_inverse import error, random, tikhonov, with_singular_values


@pytest.fixture
def calls(monkeypatch):
    """The LAPACK routines that ran, with the precision of each."""
    seen = []
    for name in ("svd", "cholesky", "add_gram"):

        def spy(matrix, *rest, name=name, routine=getattr(lapack, name)):  # noqa: B008
            seen.append((name, matrix.dtype.char))
            return routine(matrix, *rest)

        monkeypatch.setattr(lapack, name, spy)
    return seen


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FIELDFREE_CACHE", str(tmp_path))


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize(("relative", "last"), [(0.05, "f"), (1e-5, "d")])
def test_cholesky_takes_the_precision_that_lambda_needs(calls, is_wide, relative, last):
    matrix = with_singular_values(np.geomspace(1, 1e-5, 30))[0]
    matrix = matrix.T if is_wide else matrix
    assert error(invert(matrix, relative, Inversion()).matrix, tikhonov(matrix, relative)) < 3e-4**2
    assert calls[-1] == ("cholesky", last)


@pytest.mark.parametrize(("relative", "settings"), [(0, {}), (0.05, {"rank": 20}), (1e-18, {})])
def test_the_svd_is_taken_for_truncation_and_where_cholesky_fails(calls, relative, settings):
    matrix = with_singular_values([*np.geomspace(1, 0.01, 20), *[0] * 10])[0]
    matrix[:, 0] = matrix[:, 1]
    inverse = invert(matrix, relative, Inversion(**settings))
    assert calls[-1] == ("svd", "f")
    assert inverse.kept == 20


@pytest.mark.parametrize("shape", [(2500, 9), (9, 2500)])
def test_a_complex_matrix_of_several_chunks(shape):
    matrix = random(shape, np.complex64)
    found = invert(matrix, 0.05, Inversion()).matrix
    weight = 0.05 * np.sum(np.abs(matrix) ** 2) / shape[1]
    left, values, right = np.linalg.svd(matrix.astype(complex), full_matrices=False)
    assert error(found, right.conj().T * (values / (values**2 + weight)) @ left.conj().T) < 1e-10
    assert Inverter(matrix).singular_values() == pytest.approx(values)


def test_a_new_lambda_reuses_the_gram_matrix_and_a_new_matrix_does_not(calls):
    matrix = random((512, 520), np.float32)
    invert(matrix, 0.5, Inversion())
    assert error(invert(matrix, 0.2, Inversion()).matrix, tikhonov(matrix, 0.2)) < 1e-10
    assert calls.count(("add_gram", "f")) == 1
    matrix[7, 3] += 30
    assert error(invert(matrix, 0.2, Inversion()).matrix, tikhonov(matrix, 0.2)) < 1e-10
    assert absolute_lambda(matrix, 1) == pytest.approx(np.sum(matrix**2) / 520)
