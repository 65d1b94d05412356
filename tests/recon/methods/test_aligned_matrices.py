"""An alignment beside a measured system matrix."""

import numpy as np
import pytest

from recon.core.grid import Grid
from tests.support.closed_form import (
    RATE_HZ,
    figure_scanner,
    figure_signals,
    reconstructed,
    voltage,
    write_foreign,
)
from tests.support.imaging import worst_miss_mm


@pytest.mark.slow
def test_a_matrix_measured_in_the_scanner_holds_the_alignment_itself(tmp_path):
    grid, scanner = Grid((7, 7, 1), (0.014, 0.014, 0.0)), figure_scanner()
    matrix = write_foreign(tmp_path / "sm.mdf", scanner, figure_signals(grid.positions()), grid)
    scan = write_foreign(tmp_path / "scan.mdf", scanner, figure_signals([(0.004, -0.002, 0)]))
    aligned = "--set=scanner.alignment.phases_rad=[1,2]", "--set=scanner.alignment.gains=[-1,2]"
    plain, _ = reconstructed(tmp_path, scan, "--system-matrix", matrix)
    assert np.array_equal(reconstructed(tmp_path, scan, "--system-matrix", matrix, *aligned)[0], plain)


@pytest.mark.slow
def test_a_line_is_aligned_to_its_spectrometers_matrix(tmp_path):
    def cycles(offsets_t, phase_rad):
        field_t = offsets_t[:, None] + 0.02 * np.sin(2 * np.pi * np.arange(100) / 100 + phase_rad)
        return voltage(field_t[..., None] * [0, 0, 1], 25e-9)[..., 2]

    one_channel = {"sample_rate_hz": RATE_HZ, "receiver": {"volts_per_count": [1.0]}}
    line = {"kind": "field-free-line", "gradient_t_per_m": 2.0, "turn_rad": np.pi}
    scanner = figure_scanner().replace(samples=6000, periods=60, trajectory=line, **one_channel)
    # The point lies at (3, -2) mm, and the axis at (0.5, 0) mm.
    angles = 0.4 + np.linspace(0, np.pi, 60, endpoint=False)
    frame = -cycles(2e-3 * (2.5 * np.cos(angles) - 2 * np.sin(angles)), 1.1).reshape(1, 1, -1)
    scan = write_foreign(tmp_path / "scan.mdf", scanner, frame)
    drive = {"kind": "lissajous", "dividers": [100], "amplitudes_t": [0.02]}
    offsets_t = np.linspace(-0.025, 0.025, 81)
    matrix = write_foreign(
        tmp_path / "hybrid.mdf",
        scanner.replace(samples=100, periods=1, trajectory=drive),
        cycles(offsets_t, 0.0)[:, None],
        Grid((81, 1, 1)),
        method="hybrid",
        offset_fields=offsets_t[:, None] * [1, 0, 0],
    )
    found = "phases_rad=[1.1]", "gains=[-1]", "angle_rad=0.4", "axis_m=[0.0005,0]"
    options = [f"--set=scanner.alignment.{key}" for key in found]
    (image,), grid = reconstructed(tmp_path, scan, "--system-matrix", matrix, *options)
    assert worst_miss_mm(image, grid, [(3, -2, 0)]) < 0.2
