"""What an NI card plays, through the real `nidaqmx` package. Its inputs are tested with the other drivers."""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import config
from app.loop import Runner
from recon.core.errors import InputError
from scanner_drivers import DigitizerError, DriveState, Fault
from scanner_drivers.digitizer import STILL_ON
from scanner_drivers.ni import digitizer as driver
from scanner_drivers.ni.settings import NiSettings
from tests.support.benches import (
    SCANNER,
    NiBench,
    ToneSource,
    read_until_fault,
    take,
    true_number,
    wait_until,
)

RATE_HZ, RAMP = 2.5e6, 25_000
OUTPUTS = [
    {"limit_v": 3.0, "offset_v": 1.0, "sines": [{"drive": 1, "amplitude_v": 2.0, "phase_rad": 0.7}]},
    {"limit_v": 5.0, "sines": [{"drive": 2, "amplitude_v": 1.5}, {"drive": 1, "amplitude_v": 0.25}]},
]


@pytest.fixture
def bench():
    with NiBench() as bench:
        yield bench
    assert not bench.daqmx.tasks


def playing(bench, **changes):
    digitizer = bench.digitizer(**{"outputs": OUTPUTS, "ramp_s": RAMP / RATE_HZ, "lead_s": 0.02} | changes)
    bench.states = []
    digitizer.watch_drive(bench.states.append)
    bench.device = digitizer.open()
    digitizer.start()
    return digitizer


def envelope(card):
    """What was played, over the steady waveform at the middle of each sample."""
    volts = card.output_volts(0, card.played[-1][0] + card.played[-1][1].shape[1])
    x, y = (2 * np.pi * (np.arange(volts.shape[1]) + 0.5) / divider for divider in (102, 96))
    steady = np.array([1 + 2 * np.sin(x + 0.7), 1.5 * np.sin(y) + 0.25 * np.sin(x)])
    level = (volts[:2] * steady).sum(axis=0) / np.square(steady).sum(axis=0)
    assert np.abs(volts[:2] - level * steady).max() < 1e-5
    return level


def check_ramps(card):
    level = envelope(card)
    assert (level[0], level[-1000:].any()) == (0, False)
    assert np.abs(np.diff(level)).max() < 1.1 / RAMP
    assert not card.held_v.any()
    return level


@pytest.mark.slow
def test_the_outputs_ramp_play_in_phase_and_end_at_zero(bench):
    bench.card.full_drive_v = 3.0
    digitizer = playing(bench)
    for _ in range(2):
        frames = take(digitizer, 12)
        digitizer.stop()
        level = check_ramps(bench.card)
        assert level[RAMP : RAMP + 12 * SCANNER.samples] == pytest.approx(1, abs=1e-4)
        # The signal is in proportion to the drive, so these frames are whole only after the ramp.
        assert [true_number(frame, bench.device, tolerance=8) for frame in frames] == list(range(6, 18))
        assert bench.states[-4:] == ["ramping", "on", "ramping", "off"]
        digitizer.start()


def test_a_stop_during_the_rise_falls_from_where_it_is(bench):
    digitizer = playing(bench, ramp_s=0.2)
    digitizer.read(0)
    digitizer.stop()
    assert 0 < check_ramps(bench.card).max() < 0.5


def test_opening_zeroes_what_another_program_left_on_our_outputs(bench):
    bench.card.held_v[:] = 4.0
    bench.digitizer(outputs=OUTPUTS).open()
    assert bench.card.held_v.tolist() == [0, 0, 4, 4]


def test_an_external_trigger_starts_both(bench):
    digitizer = playing(bench, trigger="PFI0")
    assert digitizer.read(0.02) is None
    assert not bench.card.played
    bench.daqmx.raise_edge("/Dev1/PFI0")
    assert true_number(take(digitizer, 1)[0], bench.device) == 6
    digitizer.stop()
    check_ramps(bench.card)


def test_a_trigger_that_never_comes_is_named(bench):
    error, _ = read_until_fault(playing(bench, trigger="PFI0", timeout_s=0.1))
    assert error.fault is Fault.NO_TRIGGER
    assert "PFI0" in str(error)


@pytest.mark.parametrize("fault", ["garbage", "wrong_length", "silence", "interrupt"])
def test_a_fault_of_the_inputs_still_ramps_down(bench, fault):
    digitizer = playing(bench)
    take(digitizer, 2)
    getattr(digitizer if fault == "interrupt" else bench, fault)()
    assert str(read_until_fault(digitizer)[0]).endswith("The drive is off.")
    check_ramps(bench.card)


@pytest.mark.parametrize("fault", ["restart", "switch_off"])
def test_a_card_that_stops_in_mid_wave_is_zeroed_or_warned_of(bench, fault):
    digitizer = playing(bench)
    take(digitizer, 2)
    getattr(bench, fault)()
    assert bench.card.held_v.any()
    error, _ = read_until_fault(digitizer)
    is_unknown = fault == "switch_off"
    assert (STILL_ON in str(error), bench.card.held_v.any()) == (is_unknown, is_unknown)
    assert bench.states[-1] is (DriveState.UNKNOWN if is_unknown else DriveState.OFF)


def test_outputs_that_run_dry_are_a_fault_and_are_zeroed():
    with NiBench(paced=True) as bench:
        bench.wrap(bench.daqmx, "_space", lambda space: 0 if bench.card.playing else space)
        error, _ = read_until_fault(playing(bench))
        assert "digitizer.lead_s" in str(error)
        assert not bench.card.held_v.any()


def test_inputs_that_go_unread_are_a_fault():
    with NiBench(paced=True) as bench:
        digitizer = bench.digitizer(buffer_s=0.1)
        digitizer.open()
        digitizer.start()
        wait_until(lambda: bench.card.advance() or bench.card.position > 0.11 * RATE_HZ)
        error, frames = read_until_fault(digitizer)
    assert (error.fault, frames) == (Fault.BAD_DATA, [])
    assert "digitizer.buffer_s" in str(error)


def test_the_supervisor_can_zero_a_card_that_a_frozen_task_holds(bench):
    bench.card.is_simulated = False
    with mock.patch.object(driver, "Supervisor") as supervisor:
        supervisor.return_value.intervention = None
        take(playing(bench), 2)
    assert supervisor.return_value.arm.called
    assert bench.card.held_v.any()
    supervisor.call_args.args[0]()
    assert not bench.card.held_v.any()


@pytest.mark.parametrize(
    ("card", "changes", "words"),
    [
        ({}, {"device": "Dev2"}, "is not there"),
        ({}, {"inputs": [1, 10]}, "refused a setting"),
        ({}, {"trigger": "PFI77"}, "refused a setting"),
        ({"bits": 24}, {}, "has 24 bits"),
        ({"clock_hz": 99e6}, {}, "runs at 2475000 Hz"),
        ({"outputs": 1}, {"outputs": OUTPUTS}, "refused a setting"),
    ],
)
def test_a_card_that_cannot_do_it_is_refused_on_opening(bench, card, changes, words):
    vars(bench.card).update(card)
    with pytest.raises(DigitizerError, match=words):
        bench.digitizer(**changes).open()


def test_a_card_in_use_is_left_to_its_user(bench):
    take(playing(bench), 1)
    with pytest.raises(DigitizerError, match="is in use"):
        bench.digitizer(outputs=OUTPUTS).open()
    assert bench.card.playing


def test_a_card_with_twelve_bits_clips_sooner_and_one_adc_is_warned_of(bench, caplog):
    bench.card.bits, bench.card.skew_s, bench.source.gain = 12, 1e-6, 20
    digitizer = bench.digitizer()
    digitizer.open()
    digitizer.start()
    assert take(digitizer, 1)[0].clipped
    assert "1 µs after" in caplog.text


def test_swapped_inputs_and_a_pause_between_frames():
    scanner = SCANNER.replace(frame_interval_s=3 * SCANNER.duration_s, trigger_s=20.4 / RATE_HZ)
    with NiBench(ToneSource(scanner)) as bench:
        bench.card._receivers = {5: 0, 2: 1}
        digitizer = bench.digitizer(inputs=[6, 3])
        device = digitizer.open()
        digitizer.start()
        assert [true_number(frame, device, scanner) for frame in take(digitizer, 3)] == [0, 1, 2]


@pytest.mark.parametrize(
    ("preset", "changes", "words"),
    [
        ("lissajous-3d", {}, "lacks a drive field"),
        ("ffl", {"outputs": OUTPUTS[:1]}, "turn from angle to angle"),
        ("lissajous-2d", {"inputs": [1]}, "as many digitizer.inputs"),
        (
            "lissajous-2d",
            {"outputs": [{"limit_v": 1, "sines": [{"frequency_hz": 2e6, "amplitude_v": 1}]}]},
            "alias",
        ),
        (
            "lissajous-2d",
            {"outputs": [{"limit_v": 1, "sines": [{"frequency_hz": 20, "amplitude_v": 1}]}]},
            "whole cycles",
        ),
    ],
)
def test_a_scanner_that_it_cannot_play_is_refused(preset, changes, words):
    with pytest.raises(InputError, match=words):
        NiSettings(**{"device": "Dev1", "outputs": OUTPUTS} | changes).create(config.load(preset).scanner)


def test_a_missing_package_or_driver_is_named(monkeypatch):
    digitizer = NiSettings(device="Dev1").create(SCANNER)
    missing = driver.library().errors.DaqNotFoundError("")
    monkeypatch.setattr("nidaqmx.utils._select_interpreter", mock.Mock(side_effect=missing))
    with pytest.raises(DigitizerError, match="Install NI-DAQmx"):
        digitizer.open()
    monkeypatch.setitem(sys.modules, "nidaqmx", None)
    with pytest.raises(InputError, match=r"\[ni\]"):
        digitizer.open()
    digitizer.close()


@pytest.mark.slow
def test_the_manuals_example_images_a_point_on_the_emulated_card():
    changes = {"recon.method": "xspace", "simulator.paced": False, "simulator.phantom": "points"}
    changes["simulator.points"] = [[0.005, -0.003, 0, 1]]
    with Runner(config.load(Path(__file__).parents[3] / "docs/examples/ni.toml", changes)) as runner:
        runner.start(3)
        assert runner.wait(300)
        assert (runner.status.error, runner.status.drive) == (None, DriveState.OFF)
        snapshot = runner.latest
    assert np.linalg.norm(snapshot.grid.positions()[snapshot.image.argmax()] - [0.005, -0.003, 0]) < 1e-3
