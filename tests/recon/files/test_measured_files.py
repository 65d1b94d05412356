"""Known answers from measured and independently simulated files, by plain linear algebra."""

import numpy as np
import pytest
from scipy.optimize import nnls

from recon.core.errors import InputError
from recon.files import open_calibration, open_scan
from recon.files.matching import check_same_scanner
from tests.support.foreign_files import all_spectra


def foreground_rows(scan, low_hz=0, high_hz=np.inf):
    """(rows, frames) without the background."""
    frequencies = scan.bins * scan.scanner.bin_width_hz
    spectra = all_spectra(scan)[..., (frequencies >= low_hz) & (frequencies <= high_hz)].astype(complex)
    if scan.is_background.any():
        spectra -= spectra[scan.is_background].mean(axis=0)
    frames = scan.calibration.frames if scan.calibration else ~scan.is_background
    return spectra.reshape(len(spectra), -1)[frames].T


def regularised(matrix, signals, relative_lambda):
    voxels = matrix.shape[1]
    damping = np.sqrt(relative_lambda * np.linalg.norm(matrix) ** 2 / voxels) * np.eye(voxels)
    padding = np.zeros((voxels, signals.shape[1]))
    return np.vstack([matrix.real, matrix.imag, damping]), np.vstack([signals.real, signals.imag, padding])


@pytest.mark.parametrize("name", ["line-a.mdf", "line-b.mdf"])
def test_head_scanner_frames_peak_at_their_voxels(data, name):
    folder = data / "head-scanner"
    with open_calibration(folder / "calibration.mdf") as calibration, open_scan(folder / name) as scan:
        check_same_scanner(scan, calibration)
        matrix, signals = (foreground_rows(side, 40e3, 320e3) for side in (calibration, scan))
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    images = np.linalg.lstsq(*regularised(matrix / norms, signals / norms, 1e-3))[0]
    assert images.argmax(axis=0).tolist() == list(range(9))


@pytest.mark.parametrize(("number", "peak", "total"), [(1, 8, 1.054), (2, 27, 0.962), (4, 24, 2.195)])
def test_receive_array_phantoms(data, number, peak, total):
    folder = data / "receive-array"
    with (
        open_calibration(folder / "calibration.mdf") as matrix,
        open_scan(folder / f"phantom-{number}.mdf") as scan,
    ):
        check_same_scanner(scan, matrix)
        system, signal = regularised(foreground_rows(matrix), foreground_rows(scan), 5e-4)
    image = nnls(system, signal[:, 0])[0]
    assert (image.argmax(), image.sum()) == (peak, pytest.approx(total, abs=1e-3))


def test_simulated_lissajous_has_its_strongest_point_in_place(data):
    folder = data / "simulated"
    with (
        open_calibration(folder / "lissajous-calibration.mdf") as matrix,
        open_scan(folder / "lissajous-scan.mdf") as scan,
    ):
        check_same_scanner(scan.scanner, matrix)
        images = np.linalg.lstsq(
            *regularised(*(foreground_rows(side, 80e3) for side in (matrix, scan)), 1e-3)
        )[0]
        distances = np.linalg.norm(matrix.calibration.grid.positions() - [-6.3e-3, 4.1e-3, 0], axis=1)
    assert distances[images.mean(axis=1).argmax()] < 1e-3


def test_a_field_free_line_file_offers_its_raw_facts(data):
    with open_scan(data / "simulated/ffl-scan.mdf") as scan:
        assert scan.scanner.trajectory.kind == "field-free-line"
        assert (scan.scanner.periods, scan.scanner.samples) == (250, 25_000)
        assert scan.acquisition.gradient.shape == (250, 1, 3, 3)
    with open_calibration(data / "simulated/ffl-spectrometer.mdf") as scan:
        assert scan.calibration.offset_fields[[0, -1], 2].tolist() == [-0.025, 0.025]


def test_files_from_the_wild(data):
    with open_scan(data / "mdf-in-the-wild/early-2.0.mdf") as scan:
        volts = scan.frame(0).samples[0, 0] * scan.scanner.receiver.gains[0]
        assert volts == pytest.approx(-148.342 * 0.00012957305 + 0.015548877, rel=1e-5)
        assert scan.acquisition.gradient is None
    with pytest.raises(InputError, match="no measurement"):
        open_scan(data / "mdf-in-the-wild/metadata-only.mdf")
