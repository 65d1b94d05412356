"""However a scan and its matrix are stored, `fieldfree recon` finds the same amounts."""

import numpy as np
import pytest
from scipy.fft import dctn
from scipy.io import savemat

from app.command_line import execute
from tests.support.foreign_files import DRIVE, RATE_HZ, RECEIVER, matrix_fields, random_samples, write_mdf

AMOUNTS = np.array([[0.0, 1.0, 0.2], [0.6, 0.0, 0.0]])
MATRIX = np.fft.rfft(random_samples(samples=48))
SCAN = np.tensordot(AMOUNTS.ravel(), MATRIX, 1)[None]
CHAIN = np.outer([1, 0.5j], (1 + np.arange(25) / 9) * np.exp(0.3j * np.arange(25)))
HAS_CHAIN = {f"{RECEIVER}/transferFunction": CHAIN}
IS_CORRECTED = HAS_CHAIN | {"measurement/isTransferFunctionCorrected": True}


def selected(bins):
    return {"measurement/isFrequencySelection": True, "measurement/frequencySelection": np.array(bins) + 1}


def assert_amounts(folder, scan, matrix, *options):
    band = ["--min-freq", "90e3", "--max-freq", "1.11e6", "--lambda", "1e-7"]
    arguments = ["recon", scan, "--system-matrix", matrix, *band, *options, "-o", folder / "out.npy"]
    assert execute(list(map(str, arguments))) == 0
    np.testing.assert_allclose(np.load(folder / "out.npy"), AMOUNTS[None, None], atol=2e-3)


CASES = {
    "other bins in another order": (
        SCAN[..., 20:3:-1],
        selected(range(20, 3, -1)),
        MATRIX[..., 2::2],
        selected(range(2, 25, 2)),
    ),
    "a matrix at twice the sample rate": (
        SCAN,
        {},
        2 * np.pad(MATRIX, [(0, 0)] * 3 + [(0, 24)]),
        {f"{RECEIVER}/numSamplingPoints": 96, f"{RECEIVER}/bandwidth": RATE_HZ, f"{DRIVE}/cycle": 2e-5},
    ),
    "compressed": (
        SCAN,
        {},
        dctn(MATRIX.reshape(2, 3, 1, 2, 25), 4, axes=(0, 1), norm="ortho").reshape(MATRIX.shape),
        {
            "measurement/isSparsityTransformed": True,
            "measurement/sparsityTransformation": "DCT-IV",
            "measurement/subsamplingIndices": np.tile(np.arange(1, 7), (1, 2, 25, 1)),
        },
    ),
    "both with a chain": (SCAN * CHAIN, HAS_CHAIN, MATRIX * CHAIN, HAS_CHAIN),
    "only the matrix corrected": (SCAN * CHAIN, HAS_CHAIN, MATRIX, IS_CORRECTED),
    "only the scan corrected": (SCAN, IS_CORRECTED, MATRIX * CHAIN, HAS_CHAIN),
    "both corrected": (SCAN, IS_CORRECTED, MATRIX, IS_CORRECTED),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_mdf(tmp_path, case):
    scan, scan_changes, matrix, matrix_changes = case
    scan_changes = {"measurement/data": scan, "measurement/isFourierTransformed": True} | scan_changes
    matrix_changes = matrix_fields(matrix, [3, 2, 1]) | matrix_changes
    assert_amounts(
        tmp_path,
        write_mdf(tmp_path / "scan.mdf", random_samples(1, samples=48), scan_changes),
        write_mdf(tmp_path / "matrix.mdf", random_samples(samples=48), matrix_changes),
    )


def test_a_spreadsheet_and_a_matlab_matrix_with_a_configuration_from_windows(tmp_path):
    rows = (";".join(map(str, row)).replace(".", ",") for row in np.fft.irfft(SCAN[0, 0]).T)
    (tmp_path / "Gefäß 1.CSV").write_text("Maus 3\n\nx;y\n" + "\n".join(rows), "cp1252", newline="\r\n")
    savemat(tmp_path / "matrix.mat", {"S": MATRIX.reshape(6, -1).T, "snr": np.ones(50)})
    configuration = """
        [scanner]
        name = "Würzburg"
        sample_rate_hz = 2.4e6
        samples = 48
        trajectory.kind = "unknown"
        receiver.channels = 2
        [recon.files]
        matrix_array = "S"
        grid_size = [3, 2, 1]
    """
    (tmp_path / "lab.toml").write_text(configuration, "utf-16", newline="\r\n")
    assert_amounts(
        tmp_path, tmp_path / "Gefäß 1.CSV", tmp_path / "matrix.mat", "--config", tmp_path / "lab.toml"
    )
