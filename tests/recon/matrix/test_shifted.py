import numpy as np
import pytest

from recon.matrix.shifted import Copies, ShiftedMatrix


@pytest.mark.parametrize("cost", [0, np.inf], ids=["by FFT", "patch by patch"])
@pytest.mark.parametrize(
    "starts", [[(0, 1, 2), (3, 0, 2), (1, 4, 2), (1, 4, 2)], [(1, 0, 0), (1, 0, 3)], [(0, 0, 0), (2, 1, 3)]]
)
def test_products_equal_those_of_the_matrix_written_out(monkeypatch, starts, cost):
    monkeypatch.setattr("recon.matrix.correlation._COST", cost)
    random, volume = np.random.default_rng(0), (2, 6, 7, 8)
    small = random.standard_normal((3, 2, 2, 3, 4), np.float32)
    written, columns = np.zeros((len(starts), 3, *volume), np.float32), []
    for block, (z, y, x) in zip(written, starts, strict=True):
        box = np.s_[..., z : z + 2, y : y + 3, x : x + 4]
        block[box] = small
        columns.append(np.arange(np.prod(volume)).reshape(volume)[box].ravel())
    written = written.reshape(3 * len(starts), -1)
    matrix = ShiftedMatrix([Copies(small.reshape(3, -1), np.array(columns))], volume)
    data, unknowns = (random.standard_normal(count, np.float32) for count in written.shape)
    np.testing.assert_array_equal(matrix.dense(), written)
    np.testing.assert_allclose(matrix.forward(unknowns), written @ unknowns, atol=1e-4)
    np.testing.assert_allclose(matrix.adjoint(data), data @ written, atol=1e-4)
    assert matrix.mean_column_energy == pytest.approx(np.square(written).sum(axis=0).mean(), rel=1e-5)
