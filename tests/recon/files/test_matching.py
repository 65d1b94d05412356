import numpy as np
import pytest

from recon.core.errors import InputError
from recon.files import open_scan
from recon.files.matching import check_same_scanner
from tests.support.foreign_files import DRIVE, RATE_HZ, RECEIVER, random_samples, write_mdf


def compare(folder, check, scan_changes, matrix_changes, matrix_samples=None):
    with (
        open_scan(write_mdf(folder / "scan.mdf", changes=scan_changes)) as scan,
        open_scan(write_mdf(folder / "matrix.mdf", matrix_samples, matrix_changes)) as matrix,
    ):
        return check(scan, matrix)


@pytest.mark.slow
@pytest.mark.parametrize(
    "check", [check_same_scanner, lambda scan, matrix: check_same_scanner(scan.scanner, matrix)]
)
@pytest.mark.parametrize(
    ("changes", "samples", "message"),
    [
        ({"acquisition/gradient": [-1, -1, 2]}, None, "gradient -1, -1, 2 T/m against -1, -1.5, 2.5 T/m"),
        ({f"{DRIVE}/strength": [[[0.012], [0.012]]]}, None, "drive strength 12, 12 mT against 12, 9 mT"),
        (
            {f"{DRIVE}/divider": [[6], [8]]},
            None,
            "drive frequencies 400000, 300000 Hz against 300000, 400000",
        ),
        ({f"{DRIVE}/phase": [[[0.3], [0.0]]]}, None, "drive phase"),
        ({f"{DRIVE}/waveform": "triangle"}, None, "drive waveform"),
        ({f"{RECEIVER}/bandwidth": 1e6}, None, "sampling of 24 samples at 2 MS/s against 24 samples at 2.4"),
        ({}, random_samples(channels=3), "receive channels 3 against 2"),
        ({}, random_samples(periods=2), "periods in a frame 2 against 1"),
    ],
)
def test_a_mismatch_is_named(tmp_path, check, changes, samples, message):
    with pytest.raises(InputError, match=message):
        compare(tmp_path, check, {}, changes, samples)


@pytest.mark.parametrize(
    ("changes", "samples"),
    [
        ({"acquisition/gradient": None}, None),
        ({f"{DRIVE}/strength": np.zeros((1, 2, 1))}, None),
        ({f"{DRIVE}/divider": [[8], [0]]}, None),
        ({f"{DRIVE}/phase": [[[0.3 + 2 * np.pi], [-1.1]]]}, None),
        ({f"{RECEIVER}/bandwidth": RATE_HZ, f"{DRIVE}/cycle": 1e-5}, random_samples(samples=48)),
    ],
)
def test_unknown_facts_and_another_rate_are_no_mismatch(tmp_path, changes, samples):
    assert compare(tmp_path, check_same_scanner, {}, changes, samples) is None


def test_strengths_are_compared_without_a_gradient(tmp_path):
    unknown = {"acquisition/gradient": None}
    with pytest.raises(InputError, match="drive strength"):
        compare(tmp_path, check_same_scanner, unknown, unknown | {f"{DRIVE}/strength": [[[0.005], [0.009]]]})
