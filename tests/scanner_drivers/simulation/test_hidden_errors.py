import numpy as np
import pytest

import config
from app.loop.source import Source
from recon.core.errors import InputError
from scanner_drivers.simulation.source import create_source
from tests.support.imaging import SMALL_TWMPI, difference

QUIET = {"simulator.noise_v": 0, "simulator.drift": 0, "simulator.phantom": "points"}
NUDGE = {"scanner.alignment.phases_rad": [0.3, -0.2], "scanner.alignment.diameter_factor": 0.9}
SMALL_LINE = {"scanner.samples": 4000, "scanner.trajectory.frames_per_turn": 1}


def frame(settings, number=0):
    return create_source(settings.scanner, settings.simulator).render(number).astype(float)


def test_the_errors_follow_their_seed_and_nothing_else():
    settings = config.load("lissajous-2d", QUIET, {"simulator.hidden_errors": True})
    played = frame(settings)
    assert np.array_equal(played, frame(config.change(settings, NUDGE)))
    assert difference(frame(config.change(settings, {"simulator.hidden_seed": 1})), played) > 0.1
    assert difference(frame(config.change(settings, {"simulator.hidden_errors": False})), played) > 0.1
    assert create_source(settings.scanner, settings.simulator).scanner == settings.scanner


@pytest.mark.parametrize(
    "digitizer", [{}, {"digitizer.kind": "zmq", "digitizer.host": "127.0.0.1", "digitizer.port": 5555}]
)
def test_an_alignment_needs_no_new_connection(digitizer):
    settings = config.load("first-light", digitizer)
    assert Source(settings).identity == Source(config.change(settings, NUDGE)).identity


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "small", "phases"),
    [
        ("twmpi", SMALL_TWMPI, {"wave_phase_rad": 0.2, "sweep_phase_rad": 0.2}),
        ("lissajous-2d", {}, {"phases_rad": [0.2, 0.2]}),
        ("ffl", SMALL_LINE, {"phase_rad": np.pi / 2 + 0.2}),
    ],
)
def test_the_phases_drift_at_the_set_rate(preset, small, phases):
    steady = config.load(
        preset, small, QUIET, {"simulator.feedthrough_v": 0, "scanner.frame_interval_s": 0.02}
    )
    drifting = config.change(steady, {"simulator.phase_drift_rad_per_s": 0.01})
    turned = config.change(steady, {f"scanner.trajectory.{key}": value for key, value in phases.items()})
    assert difference(frame(drifting, 1000), frame(turned)) < 0.01
    assert difference(frame(steady, 1000), frame(turned)) > 0.1


def test_the_feedthrough_drifts_with_them():
    empty = {"simulator.amount": 0, "simulator.background": 0, "simulator.phase_drift_rad_per_s": 0.01}
    settings = config.load("lissajous-2d", QUIET, empty)
    early, late = (np.fft.rfft(frame(settings, number))[:, [16, 17]] for number in (0, 2000))
    assert np.angle(late / early) == pytest.approx(np.full((2, 2), 0.2), abs=1e-3)


def test_other_kinds_refuse_hidden_errors():
    with pytest.raises(InputError, match="without hidden errors"):
        frame(config.load("mri-spiral", {"simulator.hidden_errors": True}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"phases_rad": [0.1]}, "has 1 values, but the scanner has 2 drives"),
        ({"gains": [1, 1, 1]}, "2 channels"),
        ({"gains": [1, 0]}, "a gain of 0"),
        ({"quality": [1, 1]}, "belong together"),
        ({"angle_rad": 1}, "for a field-free line"),
        ({"reversed": True}, "travelling wave"),
    ],
)
def test_an_alignment_of_another_scanner_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        config.load("lissajous-2d", {f"scanner.alignment.{key}": value for key, value in changes.items()})


def test_a_chain_is_not_divided_out_twice():
    chain = {"high_pass_hz": [1e4], "resonance_hz": [5e5], "quality": [2], "delays_s": [0]}
    with pytest.raises(InputError, match="already divided out"):
        config.load("twmpi", {"scanner.alignment": chain, "scanner.receiver.chain_corrected": True})
