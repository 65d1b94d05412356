"""Long calls let go of the GIL, so that acquisition goes on. benchmarks/pauses.py measures every method."""

import re
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import recon
from recon.core.progress import silent
from recon.matrix.inversion import factorisations
from recon.matrix.solvers.discrepancy import Discrepancy


@pytest.mark.parametrize("shape", [(300, 200), (200, 300)])
def test_automatic_lambda_decomposes_while_other_threads_run(monkeypatch, tmp_path, shape):
    """With switching off, the watcher can only run inside the decomposition if that lets go of the GIL."""
    monkeypatch.setenv("FIELDFREE_CACHE", str(tmp_path))
    generator = np.random.default_rng(0)
    matrix, data = generator.standard_normal(shape, np.float32), generator.standard_normal(shape[0])
    svd, begun, watched, overlaps = factorisations.lapack.svd, threading.Event(), threading.Event(), []

    def watched_svd(tall):
        begun.set()
        for _ in range(200):  # On a busy machine the watcher may need several chances.
            factors = svd(tall.copy(order="F"))
            if watched.is_set():
                break
        overlaps.append(watched.is_set())
        return factors

    monkeypatch.setattr(factorisations.lapack, "svd", watched_svd)
    interval, watcher = (
        sys.getswitchinterval(),
        threading.Thread(target=lambda: (begun.wait(), watched.set())),
    )
    sys.setswitchinterval(100)
    watcher.start()
    try:
        discrepancy = Discrepancy(matrix, None, None, 1.0, silent)
    finally:
        begun.set()
        sys.setswitchinterval(interval)
        watcher.join()
    assert overlaps == [True]
    gram = matrix.T.astype(float) @ matrix
    expected = np.linalg.solve(gram + 0.1 * gram.diagonal().mean() * np.eye(len(gram)), matrix.T @ data)
    np.testing.assert_allclose(discrepancy.solution(data, 0.1), expected, atol=1e-5)


def test_no_method_calls_scipy_linalg_whose_wrappers_hold_the_gil():
    """lapack.py has the same routines without it. The pattern design makes only short BLAS calls."""
    importing = re.compile(r"import scipy\.linalg|from scipy\.linalg|from scipy import .*linalg")
    sources = Path(recon.__file__).parent.rglob("*.py")
    users = {path.name for path in sources if importing.search(path.read_text(encoding="utf-8"))}
    assert users == {"lapack.py", "design.py"}
