import threading

import numpy as np
import pytest

import recon
from recon import Grid, ReconSettings
from scanner_drivers.simulation.settings import SimulatorSettings
from scanner_drivers.simulation.source import create_source
from tests.support.closed_form import (
    FIGURE_SAMPLES,
    GRADIENT,
    figure_scanner,
    figure_signals,
    reconstructed,
    refusal,
    write_foreign,
)
from tests.support.imaging import difference, worst_miss_mm

# Patches 16 mm wide, in an L and off the voxels. The second point lies where two overlap.
CENTERS_M = np.array([[-6, -2, 0], [5.6, -2, 0], [-6, 9.3, 0]]) * 1e-3
OFFSETS_T = -CENTERS_M * GRADIENT
POINTS = np.array([[-9.2, 11.4, 0], [0.3, -4.1, 0], [9.4, 1.2, 0]])
AMOUNTS = np.array([1.0, 0.8, 0.6])
GRID = Grid((20, 20, 1), (0.02, 0.02, 0.0))


def patched(offsets_t=OFFSETS_T):
    return figure_scanner(len(offsets_t), kind="patches", offsets_t=np.asarray(offsets_t).tolist())


def frame_of(points_m, amounts, offsets_t=OFFSETS_T):
    periods = [np.tensordot(amounts, figure_signals(points_m, offset), 1) for offset in offsets_t]
    return np.hstack(periods).astype(np.float32)


def calibrate(path, patch, scale=1):
    grid = Grid(GRID.size, GRID.extent_m, tuple(CENTERS_M[patch]))
    signals = scale * figure_signals(grid.positions(), OFFSETS_T[patch])
    return write_foreign(path, figure_scanner(offset_t=OFFSETS_T[patch].tolist()), signals, grid)


def amounts_near(image, grid):
    return image.ravel() @ (np.linalg.norm(grid.positions()[:, None] * 1e3 - POINTS, axis=2) < 2.5)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patches")
    scan = write_foreign(folder / "scan.mdf", patched(), [frame_of(POINTS * 1e-3, AMOUNTS)])
    return scan, "--system-matrix", calibrate(folder / "calibration.mdf", 1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pinv", "kaczmarz", "cg", "fista"])
def test_one_calibration_serves_every_patch(files, tmp_path, method):
    (image,), grid = reconstructed(tmp_path, *files, "--method", method, "--lambda", 0.01)
    assert grid.size == (32, 31, 1)
    assert worst_miss_mm(image, grid, POINTS) < 0.75
    np.testing.assert_allclose(amounts_near(image, grid), AMOUNTS, atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["xspace", "deconvolution", "pinv"])
def test_the_scan_alone_is_enough(files, tmp_path, method):
    (image,), grid = reconstructed(tmp_path, files[0], "--method", method)
    np.testing.assert_allclose(grid.extent_m[:2], [0.0276, 0.0273], atol=5e-4)
    assert worst_miss_mm(image, grid, POINTS) < 0.6


@pytest.mark.slow
def test_each_patch_takes_the_nearest_calibration(files, tmp_path):
    stronger = calibrate(tmp_path / "stronger.mdf", 2, scale=2)
    further = f"--set=recon.patches.files=['{stronger}']"
    (image,), grid = reconstructed(tmp_path, *files, further, "--set=recon.patches.blend=true")
    np.testing.assert_allclose(amounts_near(image, grid)[[0, 2]], [0.5, 0.6], atol=0.1)
    # One system needs patches that agree, so here the scan is stronger in that patch too.
    frame = frame_of(POINTS * 1e-3, AMOUNTS) * np.repeat([1, 1, 2], FIGURE_SAMPLES)
    scan = write_foreign(tmp_path / "scan.mdf", patched(), [frame])
    (image,), grid = reconstructed(tmp_path, scan, *files[1:], further)
    (plain,), _ = reconstructed(tmp_path, *files)
    np.testing.assert_allclose(amounts_near(image, grid), amounts_near(plain, grid), rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [{}, {"real": False}, {"iterations": 3}])
@pytest.mark.parametrize("method", ["cg", "kaczmarz"])
def test_moving_a_matrix_equals_calibrating_the_whole_sequence(tmp_path, method, solver):
    """Two tracers, and a patch that comes twice. Both matrices are zero outside a patch."""
    centers_m = np.array([[-4, 2, 0], [4, -2, 0]]) * 1e-3
    offsets_t = -centers_m * GRADIENT
    patch, whole = Grid((5, 4, 1), (0.02, 0.016, 0.0)), Grid((7, 5, 1), (0.028, 0.02, 0.0))
    moved, complete = [], []
    for diameter_m in (30e-9, 20e-9):
        signals = figure_signals(patch.positions(), diameter_m=diameter_m)
        moved.append(write_foreign(tmp_path / f"{diameter_m}.mdf", figure_scanner(), signals, patch))
        periods = [
            figure_signals(places, diameter_m=diameter_m)
            * (np.abs(places) <= np.array(patch.extent_m) / 2).all(axis=1)[:, None, None]
            for places in whole.positions() - centers_m[:, None]
        ]
        path = tmp_path / f"whole {diameter_m}.mdf"
        complete.append(write_foreign(path, patched(offsets_t), np.concatenate(periods, axis=2), whole))

    def image(files, offsets_t, gains):
        # With one channel, both have their rows in the same order, on which a few plain sweeps depend.
        matrix = {"file": files[0], "tracer_files": files[1:], "channels": [1]}
        settings = ReconSettings(method=method, relative_lambda=0.1, matrix=matrix, solver=solver)
        frame = frame_of(POINTS[1:] * 1e-3, AMOUNTS[1:], offsets_t) * np.repeat(gains, FIGURE_SAMPLES)
        return recon.prepare(patched(offsets_t), settings)(frame)

    found, expected = image(moved, offsets_t[[0, 1, 0]], [0.5, 1, 1.5]), image(complete, offsets_t, [1, 1])
    assert found.shape == (2, 1, 5, 7)
    assert difference(found, expected) < 0.005


@pytest.mark.slow
def test_a_calibration_of_another_sequence_is_refused(tmp_path, capsys):
    grid = Grid((2, 2, 1), (0.01, 0.01, 0.0))
    frames = [frame_of([point], [1]) for point in grid.positions()]
    matrix = write_foreign(tmp_path / "whole.mdf", patched(), frames, grid)
    scan = write_foreign(tmp_path / "scan.mdf", patched(OFFSETS_T[::-1]), frames[:1])
    assert "focus fields" in refusal(tmp_path, capsys, scan, "--system-matrix", matrix)
    scan = write_foreign(tmp_path / "scan.mdf", patched(np.add(OFFSETS_T, [0.002, 0, 0])), frames[:1])
    _, found = reconstructed(tmp_path, scan, "--system-matrix", matrix)
    np.testing.assert_allclose(found.center_m, [0.002, 0, 0], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pinv", "image-pinv"])
def test_a_live_scanner_with_a_focus_field_and_equal_periods_takes_a_plain_matrix(tmp_path, method):
    matrix = write_foreign(tmp_path / "sm.mdf", figure_scanner(), figure_signals(GRID.positions()), GRID)
    settings = ReconSettings(method=method, matrix={"file": matrix})
    pipeline = recon.prepare(figure_scanner(2, offset_t=OFFSETS_T[1].tolist()), settings)
    frame = frame_of(POINTS[1:] * 1e-3, AMOUNTS[1:], OFFSETS_T[[1, 1]]) * np.repeat(
        [0.5, 1.5], FIGURE_SAMPLES
    )
    image = pipeline(frame)
    assert worst_miss_mm(image, pipeline.grid, POINTS[1:]) < 0.75
    centred = frame_of(POINTS[1:] * 1e-3 - CENTERS_M[1], AMOUNTS[1:], np.zeros((1, 3)))
    assert difference(image, recon.prepare(figure_scanner(), settings)(centred)) < 0.01


@pytest.mark.slow
def test_a_calibration_of_the_whole_sequence_is_one_matrix(tmp_path):
    grid = Grid((7, 6, 1), (0.028, 0.024, 0.0), (0.0, 0.003, 0.0))
    frames = [frame_of([point], [1]) for point in grid.positions()]
    matrix = write_foreign(tmp_path / "whole.mdf", patched(), frames, grid)
    scan = write_foreign(tmp_path / "scan.mdf", patched(), [frames[9]])
    (image,), found = reconstructed(tmp_path, scan, "--system-matrix", matrix)
    assert found == grid
    np.testing.assert_allclose(image.ravel(), np.eye(42)[9], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "ripple"), [("pinv", 0.05), ("xspace", 0.05), ("deconvolution", 0.15)])
def test_a_bar_across_the_patches_shows_no_seam(method, ripple):
    offsets_t = -np.array([[x, 0, 0] for x in (-0.0103, 0, 0.0107)]) * GRADIENT
    bar = np.array([[x, 0.001, 0] for x in np.arange(-0.03, 0.03, 2.5e-4)])
    pipeline = recon.prepare(patched(offsets_t), ReconSettings(method=method, relative_lambda=0.01))
    image = pipeline(frame_of(bar, np.ones(len(bar)), offsets_t))[0]
    x, y = pipeline.grid.coordinates(0), pipeline.grid.coordinates(1)
    ridge = image[np.abs(y - 0.001) < 1e-3].sum(axis=0)[np.abs(x) < 0.012]
    assert np.abs(ridge / ridge.mean() - 1).max() < ripple


def test_patches_that_only_touch_or_are_stacked_stay_in_place():
    centers_m = np.array([[-8, 0, 0], [8, 0, 0], [8, 0, 3]]) * 1e-3
    points = np.array([[-9.4, 3.4, 0.0], [10.4, -2.6, 3.0]])
    frame = frame_of(points * 1e-3, [1, 1], -centers_m * GRADIENT)
    for method in ("xspace", "pinv"):
        settings = ReconSettings(method=method, relative_lambda=0.1)
        pipeline = recon.prepare(patched(-centers_m * GRADIENT), settings)
        image = pipeline(frame)
        assert len(image) == 2
        assert worst_miss_mm(image, pipeline.grid, points) < 0.6


def test_threads_change_nothing_and_do_not_stay(files):
    frame, images = frame_of(POINTS * 1e-3, AMOUNTS), []
    for threads in (1, 3):
        settings = ReconSettings(
            method="kaczmarz",
            matrix={"file": files[2]},
            patches={"threads": threads, "blend": True},
            solver={"iterations": 3},
        )
        pipeline = recon.prepare(patched(), settings)
        images.append(pipeline(frame))
    assert pipeline.diagnostics.note == "patches 3, matrices 1, 3 steps"
    np.testing.assert_array_equal(*images)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("patch")]


def test_the_simulator_follows_the_formula():
    scanner = patched()
    scanner = scanner.replace(receiver=scanner.receiver.replace(volts_per_count=(2e-5,)))
    points = np.c_[POINTS * 1e-3, AMOUNTS].tolist()
    quiet = SimulatorSettings(phantom="points", points=points, noise_v=0, feedthrough_v=0, background=0)
    assert difference(2e-5 * create_source(scanner, quiet).render(0), frame_of(POINTS * 1e-3, AMOUNTS)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "cure"),
    [
        ("scanner.trajectory.offsets_t=[[0,0,0]]", "one for each"),
        ("scanner.trajectory.offsets_t=[[0,0,0],[12,0,0],[0,12,0]]", "in tesla"),
        ("scanner.trajectory.dividers=[61,55]", "does not close"),
        ("scanner.trajectory.amplitudes_t=[0.01]", "2 dividers"),
        ("scanner.trajectory.amplitudes_t=[0.01,0.01]", "drive strength"),
    ],
)
def test_bad_settings_name_their_cure(files, tmp_path, capsys, key, cure):
    assert cure in refusal(tmp_path, capsys, *files, f"--set={key}")


def test_two_tracers_stay_apart_across_the_patches():
    other = {"diameter_m": 30e-9, "relaxation_s": 3e-6}
    second = np.hstack([figure_signals(POINTS[2:] * 1e-3, offset, **other)[0] for offset in OFFSETS_T])
    settings = ReconSettings(method="pinv", matrix={"voxels": [14, 14], "tracer_particles": [other]})
    pipeline = recon.prepare(patched(), settings)
    images = pipeline(frame_of(POINTS[:2] * 1e-3, AMOUNTS[:2]) + second)
    amounts = [amounts_near(image, pipeline.grid) for image in images]
    np.testing.assert_allclose(amounts, [[1, 0.8, 0], [0, 0, 1]], atol=0.2)
