import numpy as np
import pytest

from app.window.model.measuring import half_maximum, line_profile, region_slices
from app.window.model.planes import Plane
from app.window.widgets.plots import envelope
from recon.core.grid import Grid

# Pixels of 0.25 by 0.5 mm, away from the origin.
GRID = Grid((160, 60, 1), (0.04, 0.03, 0), (0.01, -0.005, 0))
X, Y = np.meshgrid(1e3 * GRID.coordinates(0), 1e3 * GRID.coordinates(1))
BLOB = np.exp(-((X - 14) ** 2) / (2 * 1.5**2) - (Y + 8) ** 2 / (2 * 3.0**2))


@pytest.mark.parametrize(
    ("start", "end", "sigma"),
    [
        ((0, -8), (25, -8), 1.5),
        ((14, 50), (14, -50), 3.0),
        ((6, -16), (22, 0), np.sqrt(2 / (1.5**-2 + 3.0**-2))),
    ],
)
def test_the_width_of_a_gaussian(start, end, sigma):
    left, right, _ = half_maximum(*line_profile(BLOB, Plane.facing(GRID), start, end))
    assert right - left == pytest.approx(np.sqrt(8 * np.log(2)) * sigma, rel=0.01)
    assert (left + right) / 2 == pytest.approx(np.hypot(14 - start[0], -8 - start[1]), abs=0.02)


@pytest.mark.parametrize(("start", "end"), [((0, -8), (14.5, -8)), ((90, 0), (99, 9)), ((14, -8), (14, -8))])
def test_no_width_is_made_up_without_a_whole_peak(start, end):
    assert half_maximum(*line_profile(BLOB, Plane.facing(GRID), start, end)) is None


@pytest.mark.parametrize(("left", "bottom"), [(3.1, -9.9), (-12, -22), (-40, 0), (28, 8)])
def test_a_region_holds_the_pixels_whose_centres_it_covers(left, bottom):
    chosen = np.zeros(X.shape, bool)
    chosen[region_slices(Plane.facing(GRID), (left, bottom), (5, 4))] = True
    assert (chosen == ((left < X) & (left + 5 > X) & (bottom < Y) & (bottom + 4 > Y))).all()


def test_an_envelope_keeps_single_spikes_even_in_the_last_samples():
    values = np.zeros(100_003, np.int16)
    values[12_345], values[-1] = 700, -900
    indices, reduced = envelope(values, 300)
    assert len(reduced) < 620
    assert (reduced.max(), reduced.min()) == (700, -900)
    assert 0 <= 12_345 - indices[reduced.argmax()] < 334
