"""Simulated files with the layout of Open MPI Data, and others with offsets, against their known answers."""

import itertools
import shutil

import h5py
import numpy as np
import pytest

import config
import fieldfree
from recon import Grid, Scanner
from recon.files.stored import StoredScan
from tests.support.closed_form import GRADIENT, reconstructed, refusal, voltage, write_foreign
from tests.support.imaging import difference, worst_miss_mm

pytestmark = pytest.mark.slow

BAND = "--min-freq", "80e3", "--max-freq", "750e3", "--lambda", "1e-3"
POINTS_MM = np.array([[-5.2, 3.1, 0], [4.6, 5.7, 0], [1.8, -5.4, 0]])
CROP = {"voxels": [11, 10], "extent_m": [0.022, 0.02], "center_m": [-0.002, 0.001, 0]}


@pytest.fixture(scope="module")
def lab(data):
    return data / "lab-files"


def arguments(lab, scan, *more, matrix="matrix.mdf"):
    return lab / scan, "--system-matrix", lab / matrix, *BAND, *more


def answer(lab, name):
    return np.load(lab / "answers" / f"{name}.npy")


def assert_equals(images, expected):
    assert images.shape == expected.shape
    assert difference(images, expected) < 0.02


def grid_keys(keys):
    return [f"--set=recon.matrix.{key}={value}" for key, value in keys.items()]


def altered(source, target, **fields):
    """Copy a file, and change fields by functions of their values. Two underscores stand for a slash."""
    shutil.copyfile(source, target)
    with h5py.File(target, "r+") as file:
        for name, change in fields.items():
            name = name.replace("__", "/")
            values = change(file[name][()] if name in file else None)
            file.pop(name, None)
            if values is not None:
                file[name] = values
    return target


def sequence(lab, name):
    band = ("--max-freq", "400e3") * (name == "2d")
    return arguments(lab, f"{name}-scan.mdf", *band, matrix=f"{name}-calibration.mdf")


@pytest.mark.parametrize(
    ("name", "method"), [*itertools.product(["1d", "2d"], ["pinv", "cg", "kaczmarz"]), ("2d", "fista")]
)
def test_the_patches_of_a_sequence_are_one_system(lab, tmp_path, name, method):
    # An SVD of the larger matrix would take most of this file's time.
    quick = ["--set=recon.inversion.factorisation=cholesky"] * ((name, method) == ("1d", "pinv"))
    images, grid = reconstructed(tmp_path, *sequence(lab, name), "--method", method, *quick)
    assert_equals(images, answer(lab, name))
    np.testing.assert_allclose(grid.center_m, 0, atol=1e-9)
    assert grid.extent_m[2] == pytest.approx(0.013)


def test_the_manuals_command_for_the_3d_sequence(tmp_path):
    dividers, random = [18, 16, 17], np.random.default_rng(0)
    drive_t = 0.008 * np.sin(2 * np.pi * np.arange(2448)[:, None] / dividers)
    trajectory = {"kind": "lissajous", "dividers": dividers, "amplitudes_t": [0.008] * 3}
    receiver = {"channels": 3, "volts_per_count": [1.0]}
    scanner = Scanner(sample_rate_hz=2.5e6, samples=2448, trajectory=trajectory, receiver=receiver)
    grid = Grid((4, 3, 2), (0.016, 0.012, 0.006))
    columns = voltage(grid.positions()[:, None] * GRADIENT + drive_t).swapaxes(1, 2)

    def write(name, signals, *grid):
        frames = np.concatenate([signals, 0 * signals[:4]])
        frames += 0.05 * columns.std() * random.standard_normal(frames.shape)
        is_background = np.arange(len(frames)) >= len(signals)
        return write_foreign(tmp_path / name, scanner, frames, *grid, is_background=is_background)

    files = write("scan.mdf", columns[[17] * 6]), "--system-matrix", write("sm.mdf", columns, grid)
    flags = "--min-freq", "80e3", "--snr", 5, "--average", "all", "--method", "kaczmarz"
    (image,), _ = reconstructed(tmp_path, *files, *flags)
    np.testing.assert_allclose(image.ravel(), np.eye(24)[17], atol=0.05)


def test_periods_may_come_in_any_order_and_are_never_read_at_once(lab, tmp_path, monkeypatch):
    order = np.random.default_rng(0).permutation(490)
    scan = altered(
        lab / "1d-scan.mdf",
        tmp_path / "shuffled.mdf",
        measurement__data=lambda values: values[:, order],
        acquisition__offsetField=lambda values: values[order],
    )
    monkeypatch.delattr(StoredScan, "_stored_frame")
    monkeypatch.setattr("recon.files.period_averaging._BLOCK_VALUES", 10_000)
    more = "--method", "cg", "--background", scan
    images, _ = reconstructed(tmp_path, *arguments(lab, scan, *more, matrix="1d-calibration.mdf"))
    assert_equals(images, answer(lab, "1d"))


def test_a_joint_matrix_beyond_the_memory_names_the_iterative_methods(lab, tmp_path, capsys, monkeypatch):
    memory = type("Memory", (), {"available": 10**8})
    monkeypatch.setattr("psutil.virtual_memory", lambda: memory)
    assert "--method cg or kaczmarz" in refusal(tmp_path, capsys, *sequence(lab, "1d"))


@pytest.mark.parametrize("name", ["scan", "periods", "shifted"])
def test_periods_and_focus_fields(lab, tmp_path, name):
    images, grid = reconstructed(tmp_path, *arguments(lab, f"{name}.mdf"))
    assert_equals(images, answer(lab, name))
    np.testing.assert_allclose(grid.center_m, [0.006, -0.003, 0] if name == "shifted" else 0, atol=1e-9)


def test_two_overlapping_patches_of_a_bruker_folder(lab, tmp_path):
    (image,), grid = reconstructed(tmp_path, *arguments(lab, "bruker-plain"))
    assert worst_miss_mm(image, grid, POINTS_MM) < 2


def test_periods_are_averaged_also_without_a_known_trajectory(lab, tmp_path):
    scan = altered(lab / "periods.mdf", tmp_path / "scan.mdf", acquisition__gradient=lambda _: None)
    assert_equals(reconstructed(tmp_path, *arguments(lab, scan))[0], answer(lab, "periods"))


def test_a_matrix_of_several_equal_periods_is_averaged_too(lab, tmp_path):
    matrix = altered(
        lab / "matrix.mdf",
        tmp_path / "twice.mdf",
        measurement__data=lambda values: np.concatenate([0.5 * values, 1.5 * values]),
        acquisition__numPeriodsPerFrame=lambda _: 2,
    )
    for name in ("scan", "periods"):
        images, _ = reconstructed(tmp_path, *arguments(lab, f"{name}.mdf", matrix=matrix))
        assert_equals(images, answer(lab, name))


def test_the_shift_counts_from_the_focus_field_of_the_matrix(lab, tmp_path):
    offset = {"acquisition__offsetField": lambda _: [[[0.002, 0.001, 0.004]]]}
    matrix = altered(lab / "matrix.mdf", tmp_path / "matrix.mdf", **offset)
    _, grid = reconstructed(tmp_path, *arguments(lab, "shifted.mdf", matrix=matrix))
    np.testing.assert_allclose(grid.center_m, [0.004, -0.004, 0.002])


def test_a_matrix_that_cannot_be_moved_is_refused(lab, tmp_path, capsys):
    scan = altered(lab / "shifted.mdf", tmp_path / "scan.mdf", acquisition__gradient=lambda _: None)
    assert "focus field (offset field) of (6, -3, 0) mT" in refusal(tmp_path, capsys, *arguments(lab, scan))


def test_a_swept_focus_field_is_refused_unless_the_matrix_has_the_same(lab, tmp_path, capsys):
    with h5py.File(lab / "swept.mdf") as file:
        offsets_t = file["acquisition/offsetField"][()]
    swept = altered(lab / "matrix.mdf", tmp_path / "matrix.mdf", acquisition__offsetField=lambda _: offsets_t)
    for given in (
        arguments(lab, "swept.mdf"),
        arguments(lab, "swept.mdf", "--config", "lissajous-2d"),
        arguments(lab, "scan.mdf", matrix=swept),
        (lab / "swept.mdf", "--config", "lissajous-2d", "--method", "xspace"),
    ):
        assert "offsetField) changes within a period" in refusal(tmp_path, capsys, *given)
    assert reconstructed(tmp_path, *arguments(lab, "swept.mdf", matrix=swept))[1].size == (15, 13, 1)


def test_a_measured_matrix_is_cropped(lab, tmp_path):
    images, grid = reconstructed(tmp_path, *arguments(lab, "scan.mdf", *grid_keys(CROP)))
    assert_equals(images, answer(lab, "crop"))
    np.testing.assert_allclose([*grid.extent_m[:2], *grid.center_m], CROP["extent_m"] + CROP["center_m"])


def test_a_regridded_matrix_keeps_places_and_amounts(lab, tmp_path):
    keys = {"voxels": [26, 22], "extent_m": [0.026, 0.022], "center_m": [0.001, 0.0005, 0]}
    (fine,), grid = reconstructed(tmp_path, *arguments(lab, "scan.mdf", *grid_keys(keys)))
    assert grid.size == (26, 22, 1)
    assert worst_miss_mm(fine, grid, POINTS_MM) < 1.2

    def amounts(image, grid):
        return image.ravel() @ (np.linalg.norm(grid.positions()[:, None] * 1e3 - POINTS_MM, axis=2) < 4)

    coarse = amounts(answer(lab, "scan"), fieldfree.open(lab / "matrix.mdf").calibration.grid)
    np.testing.assert_allclose(amounts(fine, grid), coarse, rtol=0.3)


def test_only_overrides_for_a_measured_matrix_turn_regridding_on(lab, tmp_path):
    def size(source, **overrides):
        keys = {f"recon.matrix.{key}": value for key, value in overrides.items()}
        matrix = lab / "matrix.mdf"
        return fieldfree.reconstruct(lab / "scan.mdf", source, system_matrix=matrix, overrides=keys).grid.size

    own = {"recon.matrix.voxels": [9, 8], "scanner.trajectory.phases_rad": [np.pi / 2] * 2}
    config.save(config.load("lissajous-2d", own), saved := tmp_path / "own.toml")
    assert size("lissajous-2d") == size(saved) == size(None, voxels=[9, 8], regrid=False) == (15, 13, 1)
    assert size(saved, regrid=True) == size(None, voxels=[9, 8]) == (9, 8, 1)
    assert size(None, extent_m=[0.014, 0.01]) == (7, 5, 1)


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"extent_m": [22, 20]}, "covers x from -15 to 15 mm"),
        ({"center_m": [0, 0, 0.002]}, "covers z from -0.5 to 0.5 mm"),
        ({"voxels": [9]}, "one for each of x, y"),
        ({"voxels": [9, 9, 9]}, "one voxel along z"),
    ],
)
def test_an_impossible_grid_names_its_cure(lab, tmp_path, capsys, keys, cure):
    assert cure in " ".join(refusal(tmp_path, capsys, *arguments(lab, "scan.mdf", *grid_keys(keys))).split())
