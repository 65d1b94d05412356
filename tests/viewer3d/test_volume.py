import numpy as np
import pytest

from viewer3d.annotations import round_values
from viewer3d.pacing import DRAFT_S, FINE_S, DrawLimiter
from viewer3d.volume import Volume, automatic_levels, between_levels, refine


@pytest.mark.parametrize(
    ("shape", "extent_m", "low", "high", "unit"),
    [
        ((2, 4, 5), (0.01, 0.02, 0.03), (-4, -10, -17), (6, 10, 13), "mm"),
        ((1, 4, 5), (0.01, 0.016, 0), (-4, -8, -3.5), (6, 8, -0.5), "mm"),
        ((2, 4, 5), (0.01, 0.02, 0), (-0.5, -0.5, -0.5), (4.5, 3.5, 1.5), "voxels"),
        ((1, 1, 1), (0, 0, 0), (-0.5, -0.5, -0.5), (0.5, 0.5, 0.5), "voxels"),
    ],
)
def test_box(shape, extent_m, low, high, unit):
    box = Volume(np.zeros(shape), extent_m, (0.001, 0, -0.002)).box
    assert (box.low, box.high, box.unit) == (pytest.approx(low), pytest.approx(high), unit)


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([-1, 3], (0, 3)),
        ([-4, -2], (-4, 0)),
        ([0, 0], (0, 1)),
        ([np.nan, np.inf, 2], (0, 2)),
        ([np.nan], (0, 1)),
    ],
)
def test_automatic_levels(values, levels):
    assert automatic_levels(np.array(values)) == levels
    assert np.isfinite(between_levels(np.array(values), levels)).all()


def test_refining_keeps_the_voxels_and_follows_a_parabola():
    def truth(y, x):
        return (x**2 - 3 * y[:, None])[None].astype(np.float32)

    fine = refine(truth(np.arange(7.0), np.arange(10.0)), 36)
    expected = truth((np.arange(35) - 2) / 5, (np.arange(30) - 1) / 3)
    np.testing.assert_allclose(fine[:, 2::5, 1::3], expected[:, 2::5, 1::3], atol=1e-4)
    np.testing.assert_allclose(fine[:, 7:-7, 4:-4], expected[:, 7:-7, 4:-4], atol=1e-4)


def test_ticks_are_round():
    assert round_values(-19, 19, 5).tolist() == [-10, 0, 10]
    assert round_values(0, 3e-7, 4) == pytest.approx([0, 1e-7, 2e-7, 3e-7])
    assert round_values(-0.5, 2.5, 20, least_step=1).tolist() == [0, 1, 2]


def test_the_rest_grows_with_the_cost_of_a_draw():
    pacer = DrawLimiter(duty=0.25)
    pacer.drew(10.0, 10.1, by_hand=False)
    assert pacer.next_draw_s == pytest.approx(10.4)
    pacer.drew(10.0, 10.1, by_hand=True)
    assert pacer.next_draw_s == pytest.approx(10.2)


def test_dear_rays_lower_the_resolution_and_cheap_ones_restore_it():
    pacer = DrawLimiter()
    for _ in range(30):
        pacer.cast(100_000, 5 * DRAFT_S / 2)
    assert pacer.resolution(640_000, DRAFT_S) == 0.25 < pacer.resolution(640_000, FINE_S)
    for _ in range(30):
        pacer.cast(100_000, 0)
    assert pacer.resolution(640_000, DRAFT_S) == 1
