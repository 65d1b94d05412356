"""A calibration has to go on serving when the lab learns more, and on grids smaller than the paper's."""

import numpy as np
import pytest

import config
from app.command_line import execute
from tests.support.imaging import image_of, scan, with_points, worst_miss_mm


def run(*arguments):
    assert execute([str(argument) for argument in arguments]) == 0


@pytest.mark.slow
def test_a_chain_measured_after_the_matrix_applies_to_both(tmp_path):
    matrix, chain = tmp_path / "matrix.mdf", tmp_path / "chain.csv"
    quick = "--set", "calibration.averages=1", "--set", "simulator.paced=false"
    run("calibrate", "--config", "lissajous-2d", "--grid", "12,12", *quick, "-o", matrix)
    chain.write_text("Frequency (kHz), Magnitude (dB), Phase (deg)\n0, 0, 170\n600, -6, 20\n1250, -3, -120\n")
    points = [(-5, 3, 0, 1), (5, 7, 0, 0.8), (3, -7, 0, 0.6)]
    settings = with_points("lissajous-2d", points, {"recon.matrix.file": matrix})
    later = config.change(settings, {"scanner.receiver.chain_files": [chain]})
    assert worst_miss_mm(*image_of(later, scan(settings)), points) < 0.1


@pytest.mark.slow
def test_the_default_pattern_does_not_crowd_the_faces_of_a_small_volume(tmp_path):
    full, shares = tmp_path / "full.mdf", []
    band = "--set", "recon.corrections.max_frequency_hz=110e3"
    run("calibrate", "--config", "lissajous-3d", "--method", "model", "--grid", "10,10,6", *band, "-o", full)
    paper = "--method", "optimised", "--set", "calibration.pattern.support=0.02"
    for name, options in (("default.csv", ()), ("optimised.csv", paper[:2]), ("paper.csv", paper)):
        run("pattern", full, "--samples", 150, *options, "-o", tmp_path / name)
        positions = np.loadtxt(tmp_path / name, delimiter=",", skiprows=1)
        shares.append(((positions == 0) | (positions == (9, 9, 5))).any(axis=1).mean())
    # 57 % of the voxels lie on a face.
    assert max(shares[:2]) < 0.75 < 0.8 < shares[2]
