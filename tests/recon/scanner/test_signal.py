import h5py
import numpy as np
import pytest

from recon.scanner import Scanner
from recon.scanner.langevin import add_moments, langevin_terms
from recon.scanner.signal import SignalModel

FIELD_SCALE_T = 1.380649e-23 * 295 / (474e3 * np.pi / 6 * 30e-9**3)


def langevin(x):
    return 1 / np.tanh(x) - 1 / x


def test_compiled_moments_follow_the_langevin_function():
    fields = np.geomspace(0.01, 3000, 1500)
    direction = np.array([0.6, -0.48, 0.64])
    out = np.zeros((2, len(fields)), np.float32)
    space, time = direction.reshape(1, 3, 1).astype("f4"), fields[None].astype("f4")
    add_moments(space, time, np.array([2], "f4"), np.array([1, 2]), out)
    np.testing.assert_allclose(out, 2 * direction[1:, None] * langevin(fields), rtol=2e-5)


def test_the_two_terms_are_the_ratio_and_the_slope():
    x = np.array([0.009, 0.011, 0.7, 4.0, 50.0])
    across, along = langevin_terms(x)
    np.testing.assert_allclose(across, langevin(x) / x, rtol=1e-6)
    np.testing.assert_allclose(along, (langevin(x + 1e-3) - langevin(x - 1e-3)) / 2e-3, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("divider", [100, 103.7], ids=["repeats", "does not repeat"])
def test_volts_match_a_time_stepped_debye_model(divider):
    relaxation_s, position_m = 1e-6, 0.0031
    trajectory = {"kind": "lissajous", "dividers": [divider], "amplitudes_t": [0.012], "phases_rad": [0.4]}
    scanner = Scanner(
        sample_rate_hz=2.5e6,
        samples=500,
        trigger_s=3e-6,
        trajectory=trajectory,
        particles={"relaxation_s": 1e-6},
    )
    model = SignalModel(scanner, None)
    volts = model.volts(model.moments(np.array([[position_m, 0, 0]]), np.ones(1)))[0, model.lead :][:500]

    step_s = 1 / 2.5e6 / 200
    times = 3e-6 + np.arange(-20_000, 100_000) * step_s
    target = langevin(
        (0.012 * np.sin(2 * np.pi * 2.5e6 / divider * times + 0.4) - position_m) / FIELD_SCALE_T
    )
    moment = np.zeros_like(target)
    for n in range(1, len(times)):
        moment[n] = moment[n - 1] + step_s / relaxation_s * (target[n - 1] - moment[n - 1])
    expected = (2e-7 * (target - moment) / relaxation_s)[20_000::200]
    assert np.abs(volts - expected).max() < 0.01 * np.abs(expected).max()


def test_signal_matches_an_independent_simulation(data):
    with h5py.File(data / "simulated/lissajous-calibration.mdf") as file:
        frames, empty = (
            file["measurement/data"][:, 0].astype(float),
            file["measurement/isBackgroundFrame"][()] == 1,
        )
    theirs = (frames[~empty] - frames[empty].mean(axis=0))[5 * 20 + 13]
    trajectory = {"kind": "lissajous", "phases_rad": [np.pi / 2] * 2}
    model = SignalModel(
        Scanner(sample_rate_hz=2.5e6, samples=1632, trajectory=trajectory, receiver={"channels": 2}), None
    )
    position = [-0.015 + 13.5 * 0.0015, -0.0135 + 5.5 * 0.0015, 0]
    ours = model.volts(model.moments(np.array([position]), np.ones(1)))
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.99
