import h5py
import numpy as np
import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.files import TransferFunction, open_calibration, open_scan, write_calibration, write_measurement
from recon.scanner import Scanner
from tests.support.foreign_files import DRIVE, all_spectra, assert_close, seeded
from tests.support.mdf import check_mdf

TRAJECTORIES = [
    {"kind": "lissajous"},
    {"kind": "lissajous", "dividers": (101.37, 96.2), "phases_rad": (np.pi, -4.0)},
    {"kind": "travelling-wave"},
    {"kind": "travelling-wave", "wave_frequency_hz": 1013.7, "slices": 4},
    {"kind": "unknown", "frequencies_hz": (25e3,)},
    {"kind": "unknown"},
]


def make_scanner(trajectory=TRAJECTORIES[0], channels=2, samples=16, **more):
    receiver = {"channels": channels, "volts_per_count": tuple(0.5 + np.arange(channels))}
    return Scanner(sample_rate_hz=2.5e6, samples=samples, trajectory=trajectory, receiver=receiver, **more)


@pytest.mark.slow
@seeded(30)
@given(
    trajectory=st.sampled_from(TRAJECTORIES),
    shape=st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(2, 9)),
    backgrounds=st.lists(st.booleans(), min_size=1, max_size=4),
    dtype=st.sampled_from([np.int16, np.float32]),
    notes=st.text(st.characters(codec="utf-8", exclude_characters="\0")),
)
def test_frames_come_back_from_a_valid_file(tmp_path, trajectory, shape, backgrounds, dtype, notes):
    (periods, channels, length), path = shape, tmp_path / "scan.mdf"
    scanner = make_scanner(trajectory, channels, periods * length, periods=periods, trigger_s=1e-5)
    samples = np.random.default_rng(0).normal(0, 999, (len(backgrounds), *scanner.frame_shape)).astype(dtype)
    frames = [
        Frame(samples[n], 3 * n + 5, 1.7e9 + n / 3, delay_s=n * 1e-9, is_background=flag)
        for n, flag in enumerate(backgrounds)
    ]
    write_measurement(path, scanner, iter(frames), notes=notes, settings_text="a = 1")
    check_mdf(path)
    with h5py.File(path) as file:
        assert (file["measurement/data"][-1, -1, 0] == samples[-1, 0, -length:]).all()
    with open_scan(path) as scan:
        assert (scan.scanner, scan.notes, scan.settings_text) == (scanner, notes, "a = 1")
        for index, written in enumerate(frames):
            read = scan.frame(index)
            np.testing.assert_array_equal(read.samples, written.samples, strict=True)
            for name in ("number", "timestamp_s", "delay_s", "is_background"):
                assert getattr(read, name) == getattr(written, name)


@pytest.mark.parametrize("trajectory", TRAJECTORIES[:5])
def test_other_programs_find_the_drive_frequencies(tmp_path, trajectory):
    scanner = make_scanner(trajectory, 1, 50_000)
    write_measurement(tmp_path / "scan.mdf", scanner, np.zeros((1, 1, 50_000)))
    with h5py.File(tmp_path / "scan.mdf") as file:
        frequencies = file[f"{DRIVE}/baseFrequency"][()] / file[f"{DRIVE}/divider"][:, 0]
    np.testing.assert_allclose(frequencies, scanner.trajectory.drive_frequencies_hz, rtol=1e-9)


def test_the_public_fields_alone_give_the_drive_at_the_first_sample(tmp_path):
    path, scanner = tmp_path / "scan.mdf", make_scanner(TRAJECTORIES[1], trigger_s=3.3e-5)
    write_measurement(path, scanner, np.zeros((1, 2, 16)))
    with h5py.File(path, "r+") as file:
        del file["_fieldfree"]
    times = np.linspace(0, 1e-4, 9)
    with open_scan(path) as scan:
        assert_close(scan.scanner.trajectory.drive(times), scanner.trajectory.drive(times + 3.3e-5))


def test_the_scanner_may_come_from_the_settings(tmp_path):
    path, scanner = tmp_path / "scan.mdf", make_scanner(TRAJECTORIES[3])
    text = tomlkit.dumps({"scanner": scanner.model_dump(mode="json", exclude_none=True)})
    write_measurement(path, scanner, np.zeros((1, 2, 16)), settings_text=text)
    with h5py.File(path, "r+") as file:
        del file["_fieldfree/scanner"]
    with open_scan(path) as scan:
        assert scan.scanner == scanner


def test_a_partial_calibration_of_selected_spectra(tmp_path):
    path, grid = tmp_path / "matrix.mdf", Grid((3, 2, 1), (0.03, 0.02, 0.0), (0.001, 0.0, 0.0))
    spectra = np.random.default_rng(0).normal(size=(1, 2, 3, 4, 2)) @ [1, 1j]
    write_calibration(
        path,
        make_scanner(),
        grid,
        spectra=spectra,
        bins=[2, 3, 8],
        is_background=[False, False, False, True],
        method="robot",
        voxels=[4, 0, 2],
        snr=np.abs(spectra[..., 0]),
        transfer_function=TransferFunction(np.array([0, 1.25e6]), np.array([[0, 8j]])),
    )
    check_mdf(path)
    with open_calibration(path) as scan:
        assert (scan.calibration.grid, scan.calibration.voxels.tolist()) == (grid, [0, 2, 4])
        assert_close(all_spectra(scan, scan.calibration.frames), np.moveaxis(spectra, -1, 0)[[1, 2, 0]])
        assert_close(scan.calibration.snr, np.abs(spectra[..., 0]))
        assert_close(scan.transfer_function.values, [[2j, 3j, 8j]] * 2)


def test_a_failure_keeps_the_older_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "scan.mdf"
    path.write_text("older")
    with pytest.raises(ValueError, match="shape"):
        write_measurement(path, make_scanner(), [np.zeros((2, 16)), np.zeros((2, 15))])
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "older")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("study/uuid", None),
        ("measurement/isFastFrameAxis", True),
        ("acquisition/numFrames", 2),
        ("acquisition/numAverages", [1]),
        ("time", "yesterday"),
        ("measurement/extra", 1),
    ],
)
def test_the_field_table_notices_a_fault(tmp_path, name, value):
    write_measurement(tmp_path / "scan.mdf", make_scanner(), np.zeros((1, 2, 16)))
    with h5py.File(tmp_path / "scan.mdf", "r+") as file:
        file.pop(name, None)
        if value is not None:
            file[name] = value
    with pytest.raises(AssertionError):
        check_mdf(tmp_path / "scan.mdf")
