"""Settings, scans and matrices that do not belong together draw a warning."""

import re
import shutil
import tomllib

import h5py
import numpy as np
import pytest
import tomlkit

import config
import fieldfree
import recon
from app.command_line import execute
from app.workflows.mismatches import filter_delay_warning, outdated_alignment_warning
from config.scans import open_with_settings
from recon.files import open_scan, write_measurement
from scanner_drivers.simulation.source import create_source
from tests.support.imaging import worst_miss_mm

BOARD = {"digitizer": {"kind": "redpitaya", "host": "127.0.0.1"}}
ALIGNED = {"scanner.alignment.phases_rad": [0.1, 0.2], "recon.method": "xspace"}
REST_S = 324e-9


def board_matrix(data, tmp_path, is_earlier):
    """The released calibration, as if a Red Pitaya had measured it then or now."""
    path = tmp_path / "matrix.mdf"
    shutil.copyfile(data / "released" / "d9286dd" / "calibration.mdf", path)
    with h5py.File(path, "r+") as file:
        stored = tomllib.loads(file["_fieldfree/settings"][()].decode()) | BOARD
        del file["_fieldfree/settings"]
        now = config.dumps(config.load("lissajous-2d", BOARD))
        file["_fieldfree/settings"] = tomlkit.dumps(stored) if is_earlier else now
    return config.load("lissajous-2d", BOARD, {"recon.method": "pinv", "recon.matrix.file": path})


@pytest.mark.slow
@pytest.mark.parametrize("matrix_is_earlier", [True, False])
@pytest.mark.parametrize("scan_is_earlier", [True, False])
def test_a_red_pitayas_scan_and_matrix_of_two_releases(
    data, tmp_path, caplog, matrix_is_earlier, scan_is_earlier
):
    settings = board_matrix(data, tmp_path, matrix_is_earlier)
    samples = create_source(settings.scanner, settings.simulator).render(0)

    def image(is_earlier, **overrides):
        frame, path = recon.Frame(samples, 0, delay_s=0 if is_earlier else REST_S), tmp_path / "scan.mdf"
        write_measurement(path, settings.scanner, [frame], settings_text=config.dumps(settings))
        return fieldfree.reconstruct(path, overrides=overrides).data

    right = image(matrix_is_earlier)
    assert "filter delay" not in caplog.text
    if scan_is_earlier != matrix_is_earlier:
        assert np.abs(image(scan_is_earlier) - right).max() > 0.02 * right.max()
        (cure,) = re.findall(r"trigger_shift_s = (\S+)", caplog.text)
        caplog.clear()
        cured = image(scan_is_earlier, **{"recon.corrections.trigger_shift_s": float(cure)})
        np.testing.assert_allclose(cured, right, atol=1e-3 * right.max())
        assert "filter delay" not in caplog.text


def test_live_frames_of_a_red_pitaya_with_an_earlier_matrix(data, tmp_path):
    settings = board_matrix(data, tmp_path, is_earlier=True)
    assert "trigger_shift_s = -3.24e-07" in filter_delay_warning(settings, None)
    assert not filter_delay_warning(config.change(settings, {"recon.method": "xspace"}), None)
    with open_scan(data / "released" / "d9286dd" / "recording.mdf") as simulated:
        assert not filter_delay_warning(settings, simulated)


@pytest.fixture
def scan(tmp_path):
    scanner = config.load("lissajous-2d").scanner
    write_measurement(tmp_path / "scan.mdf", scanner, np.ones((1, *scanner.frame_shape), np.int16))
    return tmp_path / "scan.mdf"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "warns"),
    [
        ("sample_rate_hz", 2.4e6, True),
        ("sample_rate_hz", 2.5e6, False),
        ("receiver.volts_per_count", [1], True),
    ],
)
def test_a_setting_that_the_file_outranks(scan, caplog, key, value, warns):
    fieldfree.reconstruct(scan, method="xspace", overrides={f"scanner.{key}": value})
    assert caplog.text.count(f"scanner.{key} has no effect") == warns


@pytest.mark.slow
@pytest.mark.parametrize("amplitude_t", [0.012, 0.010])
def test_an_aligned_configuration_on_a_scan_with_another_drive(scan, caplog, amplitude_t):
    aligned = config.load("lissajous-2d", ALIGNED, {"scanner.trajectory.amplitudes_t": [amplitude_t] * 2})
    fieldfree.reconstruct(scan, aligned)
    assert caplog.text.count("drive strength 12, 12 mT against 10, 10 mT") == (amplitude_t != 0.012)


def test_other_drive_frequencies_outdate_an_alignment(caplog):
    aligned, swapped = config.load("lissajous-2d", ALIGNED), {"scanner.trajectory.dividers": [96, 102]}
    with fieldfree.live(aligned, overrides={"scanner.trajectory.amplitudes_t": [0.01, 0.01]}) as scanner:
        assert "Align again" not in caplog.text
        scanner.change(swapped)
    with fieldfree.live(aligned, overrides=swapped):
        assert caplog.text.count("The drive frequencies changed since the alignment") == 2


def test_a_field_map_that_comes_after_the_alignment_outdates_it():
    aligned = config.load("lissajous-2d", ALIGNED).scanner
    mapped = aligned.replace(fields=aligned.fields.replace(selection_file="map.csv"))
    assert "field map changed" in outdated_alignment_warning(aligned, mapped)
    assert not outdated_alignment_warning(aligned.as_designed, mapped.as_designed)


def calibrated(settings, tmp_path, *options):
    config.save(settings, tmp_path / "scanner.toml")
    path = tmp_path / "matrix.mdf"
    assert execute(["calibrate", "--config", str(tmp_path / "scanner.toml"), *options, "-o", str(path)]) == 0
    return path


@pytest.mark.slow
@pytest.mark.parametrize("is_aligned", [True, False])
def test_a_computed_matrix_holds_the_alignment_or_draws_a_warning(data, tmp_path, caplog, is_aligned):
    path = data / "as-built" / "lissajous-three-points.mdf"
    found = {
        "phases_rad": [1.8496, 1.8638], "strengths": [0.9937, 0.9432], "diameter_factor": 0.933,
        "added_relaxation_s": 5.94e-7, "axes": ["x", "y"], "gains": [-3.813, -3.083],
        "high_pass_hz": [16374, 44717], "resonance_hz": [664211, 494079], "quality": [1.578, 2.446],
        "delays_s": [0, 0],
    }  # fmt: skip
    scan, aligned = open_with_settings(path, None, {"scanner.alignment": found})
    scan.close()
    source = aligned if is_aligned else aligned.replace(scanner=aligned.scanner.as_designed)
    matrix = calibrated(source, tmp_path, "--method", "model", "--grid", "24,24")
    images = fieldfree.reconstruct(path, aligned, system_matrix=matrix, method="pinv")
    miss_mm = worst_miss_mm(images.data[0], images.grid, [(6, 5, 0), (-7, -1, 0), (1.5, -6, 0)])
    assert miss_mm < 0.8 if is_aligned else miss_mm > 2
    assert ("computed without this alignment" in caplog.text) != is_aligned


@pytest.mark.slow
def test_a_matrix_that_was_measured_with_an_aligned_configuration(tmp_path):
    chain = {"high_pass_hz": [2e4, 3e4], "resonance_hz": [6e5, 5e5], "quality": [2, 2], "gains": [1, -2]}
    point = {"phantom": "points", "points": [[0.003, -0.008, 0, 1]], "hidden_errors": True, "paced": False}
    settings = config.load(
        "lissajous-2d",
        {
            "scanner.alignment": chain | {"delays_s": [0, 0]},
            "simulator": point,
            "recon.corrections.track_phase": True,
        },
        {"calibration.extent_m": [0.024, 0.024, 0]},
    )
    matrix = calibrated(settings, tmp_path, "--grid", "4,3", "--averages", "1")
    with fieldfree.live(settings, system_matrix=matrix) as scanner:
        (image,) = scanner.images(1)
    assert np.unravel_index(np.argmax(image), (3, 4)) == (0, 2)


@pytest.mark.slow
def test_an_aligned_line_is_recorded_and_calibrated(tmp_path):
    found = {"phases_rad": [0.2], "strengths": [1.05], "angle_rad": 0.3, "reversed": True, "gains": [-2]}
    small = {"scanner.samples": 8000, "scanner.periods": 4, "recon.line.pixels": 33, "recon.method": "pinv"}
    settings = config.load("ffl", small, {"scanner.alignment": found, "simulator.paced": False})
    with fieldfree.live(settings, record=tmp_path / "scan.mdf") as scanner:
        *_, live = scanner.images(settings.scanner.trajectory.steps)
    matrix = calibrated(settings, tmp_path, "--method", "model")
    for options in ({}, {"system_matrix": matrix}):
        again = fieldfree.reconstruct(tmp_path / "scan.mdf", **options)[-1]
        assert np.corrcoef(np.ravel(again), np.ravel(live))[0, 1] > 0.99
