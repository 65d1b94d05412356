import sys
import threading

import numpy as np
import pytest
from pydantic import ValidationError

from recon.core.errors import InputError
from recon.core.progress import Cancelled
from recon.matrix.inversion import hermitian, lapack
from recon.matrix.inversion.factorisations import factorise, singular_values
from recon.matrix.inversion.inverse import invert
from recon.matrix.inversion.on_disk import DiskCholesky
from recon.matrix.inversion.operators import Dense
from recon.matrix.inversion.settings import Inversion

NAMES = ["svd", "qr", "eigen", "cholesky"]
SHAPES = [(90, 40), (40, 90), (1, 5), (5, 1)]


def random(shape, kind, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(kind).kind == "c" else real).astype(kind)


def with_singular_values(values, rows=60):
    left, right = (np.linalg.qr(random((n, len(values)), float, n))[0] for n in (rows, len(values)))
    return ((left * values) @ right.T).astype(np.float32), left, right


def tikhonov(matrix, relative):
    matrix = matrix.astype(complex)
    gram = matrix.conj().T @ matrix
    return np.linalg.solve(gram + relative * gram.diagonal().real.mean() * np.eye(len(gram)), matrix.conj().T)


def error(found, truth):
    return np.linalg.norm(found - truth) ** 2 / np.linalg.norm(truth) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", [np.float32, np.complex64])
def test_every_factorisation_gives_the_tikhonov_inverse_and_its_maps(name, shape, kind):
    matrix = random(shape, kind)
    before, truth = matrix.copy(), tikhonov(matrix, 0.05)
    inverse = invert(matrix, 0.05, Inversion(factorisation=name)).matrix
    assert inverse.dtype == kind
    assert error(inverse, truth) < 1e-10
    assert (matrix == before).all()
    result = factorise(Dense(matrix), 0.05 * np.sum(np.abs(matrix) ** 2) / shape[1], name, Inversion())
    data = random((shape[0], 3), kind, 1)
    assert error(result.apply(data), truth @ data) < 1e-9
    response, noise = result.maps()
    assert response == pytest.approx(np.diag(truth @ matrix).real, abs=1e-4)
    assert noise == pytest.approx(np.linalg.norm(truth, axis=1), rel=1e-3)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", SHAPES[:2])
def test_without_lambda_it_is_the_moore_penrose_inverse(name, shape):
    matrix = random(shape, np.complex64)
    assert error(invert(matrix, 0, Inversion(factorisation=name)).matrix, np.linalg.pinv(matrix)) < 1e-10


@pytest.mark.parametrize("name", ["svd", "eigen"])
@pytest.mark.parametrize(
    ("truncation", "kept"),
    [({"rank": 2}, 2), ({"condition": 10}, 4), ({"energy": 0.95}, 3), ({"energy": 1.0, "rank": 5}, 5)],
)
def test_truncation(name, truncation, kept):
    values = 0.5 ** np.arange(8)
    matrix, left, right = with_singular_values(values)
    inverse = invert(matrix, 0, Inversion(factorisation=name, **truncation))
    assert inverse.kept == kept
    assert inverse.singular_values == pytest.approx(values, abs=1e-4)
    assert error(inverse.matrix, (right[:, :kept] / values[:kept]) @ left[:, :kept].T) < 1e-8
    assert singular_values(Dense(matrix), Inversion()) == pytest.approx(values, abs=1e-4)


def test_only_a_spectrum_can_be_truncated():
    with pytest.raises(ValidationError, match="no singular values to truncate"):
        Inversion(factorisation="cholesky", rank=3)


@pytest.mark.parametrize("name", ["eigen", "cholesky"])
@pytest.mark.parametrize("least", [1e-4, 1e-5])
def test_an_ill_conditioned_gram_matrix_is_refused_and_each_way_out_works(name, least):
    matrix = with_singular_values(np.geomspace(1, least, 30))[0]
    with pytest.raises(InputError, match=r'ill-conditioned.*--lambda.*"double".*"svd"'):
        invert(matrix, 1e-12, Inversion(factorisation=name))
    truth = tikhonov(matrix, 1e-12)
    assert (
        error(invert(matrix, 1e-12, Inversion(factorisation=name, precision="double")).matrix, truth) < 1e-8
    )
    assert error(invert(matrix, 1e-12, Inversion(factorisation="svd")).matrix, truth) < 1e-4
    assert error(invert(matrix, 0.05, Inversion(factorisation=name)).matrix, tikhonov(matrix, 0.05)) < 1e-7


def test_qr_refuses_a_matrix_without_full_rank():
    matrix = random((20, 5), np.float32)
    matrix[:, 4] = matrix[:, 0]
    with pytest.raises(InputError, match="ill-conditioned for the qr"):
        invert(matrix, 0, Inversion(factorisation="qr"))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(500, 410), (410, 500)])
@pytest.mark.parametrize("kind", [np.float32, np.complex64])
def test_past_the_budget_cholesky_works_on_disk_and_the_others_refuse(shape, kind, tmp_path, monkeypatch):
    monkeypatch.setenv("FIELDFREE_CACHE", str(tmp_path))
    matrix, settings = random(shape, kind), Inversion(memory_budget_bytes=1e6)
    operator, truth = Dense(matrix), tikhonov(matrix, 0.05)
    result = factorise(operator, 0.05 * operator.energy / shape[1], "cholesky", settings)
    assert isinstance(result.inverse, DiskCholesky)
    assert error(result.rows(), truth) < 1e-10
    assert result.maps()[1] == pytest.approx(np.linalg.norm(truth, axis=1), rel=1e-3)
    del result
    assert not list(tmp_path.iterdir())
    for name in NAMES[:3]:
        with pytest.raises(InputError, match=r"needs about .* GB.*cholesky"):
            factorise(operator, 1.0, name, settings)


def test_a_gram_matrix_of_several_blocks():
    matrix = random((1300, 1100), np.float32)
    found = invert(matrix, 0.1, Inversion(factorisation="cholesky")).matrix
    gram = matrix.T @ matrix
    assert error((gram + 0.1 * gram.diagonal().mean() * np.eye(1100, dtype="f4")) @ found, matrix.T) < 1e-10


@pytest.mark.parametrize("vectors", [1, 3, 20])
def test_the_packed_hermitian_product(vectors):
    square, values = random((303, 303), np.complex64), random((303, vectors), np.complex64, 1)
    matrix = square + square.conj().T
    assert error(hermitian.multiply(hermitian.pack(np.tril(matrix)), values), matrix @ values) < 1e-11


@pytest.mark.parametrize("name", NAMES)
def test_it_can_be_cancelled(name):
    def cancel(label, fraction):
        raise Cancelled

    with pytest.raises(Cancelled):
        factorise(Dense(random((9, 4), np.float32)), 1.0, name, Inversion(), cancel)


@pytest.mark.slow
def test_another_thread_runs_during_a_factorisation():
    """With switching off, the watcher can only see a half-done matrix if LAPACK lets go of the GIL."""
    matrix = np.asfortranarray(random((900, 900), np.complex64))
    first, seen, done = matrix[-1, -1], set(), threading.Event()

    def watch():
        while not done.wait(1e-4):
            seen.add(complex(matrix[-1, -1]))

    interval, watcher = sys.getswitchinterval(), threading.Thread(target=watch)
    sys.setswitchinterval(100)
    watcher.start()
    try:
        lapack.svd(matrix)
    finally:
        done.set()
        sys.setswitchinterval(interval)
        watcher.join()
    assert seen - {complex(first), complex(matrix[-1, -1])}
