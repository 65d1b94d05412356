import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import config
from recon.core.progress import Cancelled, silent
from recon.files.field_map import with_measured_fields
from recon.matrix.peak_picking import all_rows
from recon.methods.systems.point_spectra import PointSpectra
from recon.methods.systems.simulated import simulated_grid
from recon.scanner.mirrors import find_mirrors
from recon.scanner.signal import SignalModel
from recon.spectrum.picked_bins import PickedBins
from tests.recon.files.test_field_map import KEY, write_map

VOLUME = {
    "scanner.trajectory.dividers": [102, 96, 136],
    "scanner.trajectory.amplitudes_t": [0.012, 0.01, 0.008],
    "scanner.receiver.channels": 3,
    "recon.matrix.voxels": [5, 4, 5],
}


def model_and_grid(changes):
    settings = config.load("lissajous-2d", {"recon.matrix.voxels": [9, 8]}, changes)
    scanner = with_measured_fields(settings.scanner)
    return SignalModel(scanner, None), simulated_grid(scanner, settings.recon.matrix)


def assert_columns_are_those_of_single_points(model, grid, mirrors):
    assert len(find_mirrors(model, grid)) == mirrors
    rows = all_rows(model.scanner, np.arange(model.scanner.receiver.channels), np.arange(0, 500, 3))
    with threadpool_limits(2):
        found = PointSpectra(model, grid).run(rows.channels, rows.bins, np.arange(grid.voxels), 0, silent)
    truth = [model.spectrum(model.moments(point[None], np.ones(1))) for point in grid.positions()]
    truth = model.stride * np.array(truth)[:, rows.channels, rows.bins].T
    assert np.abs(found - truth).max() < 1e-5 * np.abs(truth).max()


@pytest.mark.parametrize(
    ("changes", "mirrors"),
    [
        ({}, 3),
        (VOLUME, 3),
        ({"scanner.receiver.axes": ["y", "x"]}, 3),
        ({"scanner.trajectory.offset_t": [0.003, -0.002, 0]}, 3),
        ({"scanner.trigger_s": 2e-6}, 3),
        # Half a period later only y has changed its sign, whatever the phases.
        ({"scanner.trajectory.phases_rad": [0.01, -0.02]}, 1),
        ({"recon.matrix.center_m": [0.0001, 0, 0]}, 1),
        ({"recon.matrix.center_m": [0.001, 0.001, 0]}, 0),
    ],
)
def test_mirrored_columns_equal_simulated_ones(changes, mirrors):
    assert_columns_are_those_of_single_points(*model_and_grid(changes), mirrors)


def test_a_field_map_is_not_mirrored(tmp_path):
    assert_columns_are_those_of_single_points(*model_and_grid({KEY: write_map(tmp_path / "map.csv")}), 0)


def test_particles_that_lag_keep_only_the_mirror_that_does_not_reverse_time():
    model, grid = model_and_grid({})
    prompt = model.moments
    model.moments = lambda *arguments: np.roll(prompt(*arguments), 3, axis=-1)
    assert_columns_are_those_of_single_points(model, grid, 1)


def test_cancelling_leaves_no_thread():
    def cancel(label, done):
        raise Cancelled

    model, grid = model_and_grid({})
    threads = threading.active_count()
    with threadpool_limits(2), pytest.raises(Cancelled):
        PointSpectra(model, grid).run(np.array([0]), np.array([48]), np.arange(grid.voxels), 0, cancel)
    assert threading.active_count() <= threads


@pytest.mark.parametrize(
    ("length", "count"), [(17 * 48, 40), (11 * 45, 40), (17 * 48, 900), (64, 9), (13, 4)]
)
def test_picked_bins_are_those_of_the_whole_transform(length, count):
    generator = np.random.default_rng(0)
    signals = generator.standard_normal((3, length), np.float32)
    channels, bins = generator.choice([0, 2], count), generator.integers(length // 2 + 1, size=count)
    truth = np.fft.rfft(signals.astype(float))[channels, bins]
    assert PickedBins(length, channels, bins).run(signals) == pytest.approx(truth, abs=1e-4)
