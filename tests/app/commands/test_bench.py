import json
import math

import pytest

import config
from app.bench.baseline import Baseline
from app.bench.cells import CELLS
from app.bench.printing import print_results
from app.bench.table1 import simulated_frames
from app.command_line import execute


@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: cell.name)
def test_each_cell_is_the_papers(cell):
    settings = config.load(cell.path)
    samples, *pixels, method = cell.name.split("-")
    scanner, recon = settings.scanner, settings.recon
    assert (scanner.frame_shape, scanner.duration_s) == ((1, float(samples)), 0.02)
    assert (recon.corrections.min_frequency_hz, recon.corrections.max_frequency_hz) == (25e3, 800e3)
    # Every correction of the paper is on. It tracks no phases.
    assert [name for name, value in recon.corrections if value is False] == ["track_phase"]
    assert recon.gridding.pixels == tuple(map(int, pixels)) * 2
    assert recon.method == {"der": "deconvolution", "sm": "image-pinv", "fourier": "pinv"}[method]
    if method != "der":
        rows = 2 * recon.matrix.peaks if method == "fourier" else math.prod(recon.matrix.pixels)
        assert (rows, math.prod(recon.matrix.voxels)) == {"sm": (4150, 2059), "fourier": (4048, 2025)}[method]


@pytest.mark.slow
@pytest.mark.parametrize(("cell", "size"), [(CELLS[1], 2059), (CELLS[8], 2025)])
def test_the_baseline_does_its_work_on_every_frame(cell, size):
    settings = config.load(cell.path, {"simulator.phantom": "points"})
    baseline = Baseline(settings, threads=1)
    first, second = (baseline(frame).copy() for frame in simulated_frames(settings, 2)[0])
    assert first.size == size
    assert (first != second).all()


@pytest.mark.slow
def test_bench_measures_both_tables(display, capsys):
    assert execute(["bench", "--json", "--cell", "2e5-100-der", "--frames", "10", "--seconds", "0"]) == 0
    results = json.loads(capsys.readouterr().out)
    cell, runs = results["table1"]["2e5-100-der"], results["table2"]["2e5-100-der"]
    assert 0 < cell["error"] < 0.01
    assert cell["ratio"] == pytest.approx(cell["baseline_ms"]["p50"] / cell["product_ms"]["p50"], rel=0.02)
    assert [runs[name]["frames_acquired"] for name in ("headless", "window", "free_running")] == [10, 10, 40]
    print_results(results)
    assert capsys.readouterr().out.count("2e5-100-der") == 3
