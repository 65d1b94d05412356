import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import distance_matrix

import config
from recon.calibration.mixing import mixed_frequency_hz, mixing_factors
from recon.calibration.route import short_route
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.pattern_file import coverage_warning, read_pattern, write_pattern

GRID = Grid((5, 4, 3), (0.005, 0.004, 0.003))


def test_a_pattern_is_a_header_and_indices_from_zero(tmp_path):
    write_pattern(tmp_path / "p.csv", GRID, np.array([59, 1, 25]))
    assert (tmp_path / "p.csv").read_bytes() == b"ix,iy,iz\n4,3,2\n1,0,0\n0,1,1\n"
    assert read_pattern(tmp_path / "p.csv", GRID, 2).tolist() == [59, 1]


@pytest.mark.parametrize(
    "content",
    [
        b"4,3,2\n1,0,0\n",
        "IZ; iy ;ix\r\n2;3;4\r\n\r\n0;0;1\r\n".encode("utf-16"),
        "My pattern\n,ix,iy,iz\n0,4.0,3,2\n1,1,0,0".encode("utf-8-sig"),
    ],
)
def test_it_is_read_as_spreadsheets_save_it(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content)
    assert read_pattern(tmp_path / "p.csv", GRID).tolist() == [59, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ix,iy,iz\n1,1,1\n5,0,0", r"position 2, \(5, 0, 0\).* 5 x 4 x 3"),
        ("ix,iy,iz\n-1,0,0", "count from 0"),
        ("ix,iy,iz\n0.5,0,0", "whole indices"),
        ("ix,iy,iz\n1,2,0\n0,0,0\n1,2,0", "position 3 repeats position 1"),
        ("a,b,c\n1,2,0", "the columns a, b, c"),
        ("1,2\n3,1", "2 columns"),
        ("ix,iy,iz\n", "no table"),
    ],
)
def test_a_bad_pattern_is_named(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_pattern(tmp_path / "p.csv", GRID)


def test_a_pattern_for_a_smaller_grid_is_noticed():
    grid = Grid((30, 30, 1))
    corner = np.array([30 * y + x for y in range(0, 30, 5) for x in range(0, 16, 3)])
    assert "16 of 30 voxels along x" in coverage_warning(grid, corner)
    assert not coverage_warning(grid, np.arange(0, 900, 7))


def test_a_whole_grid_is_visited_from_neighbour_to_neighbour():
    route = short_route(GRID, np.arange(60))
    assert sorted(route) == list(range(60))
    np.testing.assert_allclose(np.linalg.norm(np.diff(GRID.positions()[route], axis=0), axis=1), 1e-3)


def test_a_pattern_is_visited_on_a_path_near_the_shortest():
    grid = Grid((30, 30, 10), (0.03, 0.06, 0.005))
    voxels = np.random.default_rng(0).choice(grid.voxels, 300, replace=False)
    route = short_route(grid, voxels)
    points = grid.positions()[route]
    assert sorted(route) == sorted(voxels)
    # No path is shorter than the spanning tree, and the best is some 12 % longer.
    tree = minimum_spanning_tree(distance_matrix(points, points)).sum()
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).sum() < 1.25 * tree


@pytest.mark.parametrize(("preset", "factors"), [("lissajous-2d", (5, -2)), ("lissajous-3d", (-1, 2, 3))])
def test_mixing_factors_name_a_frequency(preset, factors):
    scanner = config.load(preset).scanner
    frequency_hz = 2.5e6 * sum(
        factor / divider for factor, divider in zip(factors, (102, 96, 99), strict=False)
    )
    assert mixed_frequency_hz(scanner, factors) == pytest.approx(frequency_hz)
    assert mixing_factors(scanner, frequency_hz) == factors
