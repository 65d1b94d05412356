"""Fields in tesla on an NI card. The true field is taken from the samples that the card played."""

import cmath

import numpy as np
import pytest

from recon.core.errors import InputError
from scanner_drivers import DigitizerError, Fault
from scanner_drivers.ni.settings import NiSettings
from scanner_drivers.simulation.ni_coils import wire_sense_coils
from tests.support.benches import SCANNER, NiBench, ToneSource, read_until_fault, take, true_number

TRAJECTORY = {"kind": "lissajous", "amplitudes_t": [0.012, 0.009], "phases_rad": [3.1, -0.4]}
TARGETS_T = np.array([cmath.rect(0.012, 3.1), cmath.rect(0.009, -0.4)])
LIMITS = {"limit_v": 4, "limit_t": 0.02}
COILS = [
    {"field": "x", "output": 3, "v_per_t": 200, "phase_rad": 0.3, "sense": {"input": 6, "v_per_t": 300}}
    | LIMITS,
    {"field": "y", "output": 1, "v_per_t": 150, "sense": {"input": 4, "v_per_t": 400, "phase_rad": 1}}
    | LIMITS,
]


@pytest.fixture
def bench():
    with NiBench(ToneSource(SCANNER.replace(trajectory=TRAJECTORY, trigger_s=8.1e-6))) as bench:
        bench.coils = wire_sense_coils(bench.card, bench.settings(drive_coils=COILS).drive_coils)
        yield bench
    assert not bench.card.held_v.any()


def opened(bench, **changes):
    digitizer = bench.digitizer(**{"drive_coils": COILS, "ramp_s": 0.002, "lead_s": 0.02} | changes)
    bench.device = digitizer.open()
    return digitizer


def over_target(bench):
    """Each coil's true field over its target, during the last frame's time."""
    first, ratios = bench.card.position - SCANNER.samples, []
    middles = first + np.arange(SCANNER.samples) + 0.5
    for coil, emulated, divider, target_t in zip(COILS, bench.coils, (102, 96), TARGETS_T, strict=True):
        volts = bench.card.output_volts(first, SCANNER.samples)[coil["output"] - 1]
        phasor_v = 2j * np.mean(volts * np.exp(-2j * np.pi * middles / divider))
        ratios.append(
            phasor_v / cmath.rect(coil["v_per_t"], coil.get("phase_rad", 0)) * emulated.error / target_t
        )
    return np.array(ratios)


@pytest.mark.parametrize("skew_s", [0, 5e-7])
def test_the_fields_are_regulated_before_the_first_frame(bench, skew_s):
    bench.card.skew_s = skew_s
    digitizer = opened(bench)
    digitizer.start()
    (frame,) = take(digitizer, 1)
    assert np.abs(over_target(bench) - 1).max() < 0.002
    assert np.diag(frame.drive.mean_t) == pytest.approx(TARGETS_T, rel=0.002)
    assert (frame.number, frame.samples.shape) == (0, SCANNER.frame_shape)
    true_number(frame, bench.device, bench.scanner)


def test_without_regulation_the_error_is_measured_and_left(bench):
    digitizer = opened(bench, regulation={"mode": "off"})
    digitizer.start()
    (frame,) = take(digitizer, 1)
    errors = [coil.error for coil in bench.coils]
    assert over_target(bench) == pytest.approx(errors, abs=1e-4)
    assert np.diag(frame.drive.mean_t) / TARGETS_T == pytest.approx(errors, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "left"), [("continuous", 0), ("before", 0.02)])
def test_a_drift_is_followed_without_overshoot_although_the_outputs_are_written_ahead(bench, mode, left):
    digitizer = opened(bench, regulation={"mode": mode})
    digitizer.start()
    bench.coils[0].error *= 0.98
    sizes = np.array([abs(frame.drive.mean_t[0, 0]) / 0.012 for frame in take(digitizer, 130)])
    assert abs(over_target(bench)[0]) == pytest.approx(1 - left, abs=0.001)
    assert sizes.max() < 1.001
    assert np.abs(np.diff(sizes)).max() < 0.0055


@pytest.mark.parametrize(("gain", "words"), [(0, "dead"), (-1, "reversed"), (20, "clipped")])
@pytest.mark.parametrize("is_running", [False, True])
def test_a_faulty_sense_coil_ends_it_with_the_drive_off(bench, gain, words, is_running):
    digitizer = opened(bench)
    if is_running:
        digitizer.start()
    bench.coils[1].sense_gain = gain
    if is_running:
        error, _ = read_until_fault(digitizer)
    else:
        with pytest.raises(DigitizerError) as caught:
            digitizer.start()
        error = caught.value
    assert error.fault is Fault.FIELD
    assert all(part in str(error) for part in ("drive coil y", words, "The drive is off."))
    assert not bench.card.held_v.any()


def test_a_focus_coil_plays_the_offset():
    scanner = SCANNER.replace(trajectory=TRAJECTORY | {"offset_t": [0, 0.004, 0]})
    focus = [{"field": "y", "output": 4, "v_per_t": -500} | LIMITS]
    with NiBench(ToneSource(scanner)) as bench:
        digitizer = opened(bench, drive_coils=[coil | {"sense": None} for coil in COILS], focus_coils=focus)
        digitizer.start()
        assert np.isnan(take(digitizer, 1)[0].drive.mean_t).all()
        assert bench.card.held_v[[1, 3]].tolist() == [0, -2]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drive_coils": COILS[:1]}, "No coil plays the drive field y"),
        ({"drive_coils": [COILS[0] | {"limit_v": 2}, COILS[1]]}, "over its limit_v"),
        ({"inputs": [1, 4]}, "receive channel and a sense coil"),
        ({"outputs": [{"limit_v": 1}]}, "have output 1"),
        ({"trigger": "PFI0"}, "cannot wait for a trigger"),
    ],
)
def test_coils_that_cannot_be_played_are_refused(changes, words):
    with pytest.raises((InputError, ValueError), match=words):
        NiSettings(**{"device": "Dev1", "drive_coils": COILS} | changes).create(SCANNER)
