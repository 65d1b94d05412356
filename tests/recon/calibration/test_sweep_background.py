"""A raw calibration of a sweep, with dirt that differs from step to step."""

import numpy as np
import pytest

from recon import Grid
from recon.calibration.components import Components
from recon.files import ArrayLayout, open_scan
from recon.files.calibration import CalibrationInfo
from tests.support.sweeps import STEPS, sweep_settings

NOISE = 0.01


def test_each_step_loses_its_own_background_and_dirt_is_not_taken_for_noise(tmp_path):
    scanner = sweep_settings("twmpi-3d").scanner
    generator, grid = np.random.default_rng(0), Grid((2, 1, 1), (0.01, 0.01, 0.01))
    dirt = 10 * generator.standard_normal((STEPS, *scanner.frame_shape))
    signals = generator.standard_normal((grid.voxels, *dirt.shape))
    frames = np.concatenate([dirt, dirt, *(signals + dirt)])
    np.save(tmp_path / "sm.npy", frames + NOISE * generator.standard_normal(frames.shape))
    with open_scan(tmp_path / "sm.npy", ArrayLayout(background_frames=range(2 * STEPS)), scanner) as scan:
        scan.is_tapered = True
        scan.calibration = CalibrationInfo(
            grid, np.arange(2), np.arange(2 * STEPS, 4 * STEPS).reshape(2, STEPS)
        )
        components = Components(scan, 1e5, 2e5)
        values, noise = components.values(components.rows), components.noise(components.rows)
    gain = scanner.receiver.gains[0]
    truth = gain * np.fft.rfft(signals[:, :, 0])[..., components.bins].T
    assert np.linalg.norm(values - truth) < 2 * NOISE * np.linalg.norm(truth)
    assert np.sqrt(np.mean(noise**2)) == pytest.approx(gain * NOISE * np.sqrt(scanner.samples), rel=0.1)
