import time

import numpy as np
import pytest

from recon.core.errors import InputError
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from scanner_drivers.red_pitaya.stream import CORRUPTED, TRAILER
from scanner_drivers.red_pitaya.timing import plan_timing
from scanner_drivers.simulation.red_pitaya_board import EmulatedBoard
from tests.support.benches import (
    DRIVE,
    SCANNER,
    RedPitayaBench,
    ToneSource,
    read_until_fault,
    take,
    tones,
    true_number,
)


@pytest.mark.parametrize(
    ("decimation", "gain", "delay"),
    [(8, 1, 24), (12, 0.71191, 24), (16, 1, 25), (50, 0.9095, 25), (64, 1, 25)],
)
def test_gain_and_delay_of_the_filter_are_the_reference_clients(decimation, gain, delay):
    timing = plan_timing(SCANNER.replace(sample_rate_hz=125e6 / decimation, trajectory={"kind": "unknown"}))
    assert (timing.decimation, timing.first_sample) == (decimation, delay)
    assert timing.filter_gain == pytest.approx(gain, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"trigger_s": 130.3 / 2.5e6},
        {"trigger_s": -1e-4},
        {"frame_interval_s": 3 * SCANNER.duration_s},
        {"samples": 1632 * 100},
        {"samples": 1632 * 400, "frame_interval_s": 1632 * 401 / 2.5e6},
    ],
    ids=["trigger point", "early trigger point", "gap", "several chunks", "several transfers"],
)
def test_frames_are_cut_in_phase(changes):
    scanner = SCANNER.replace(**changes)
    with RedPitayaBench(ToneSource(scanner)) as bench:
        digitizer = bench.digitizer()
        device = digitizer.open()
        digitizer.start()
        frames = take(digitizer, 3)
    assert list(np.diff([true_number(frame, device, scanner) for frame in frames])) == [1, 1]
    # The filter's delay is 24.19 samples, and 25 are skipped.
    assert frames[0].delay_s * 2.5e6 == pytest.approx(0.81 - 0.3 * (scanner.trigger_s > 0), abs=1e-6)


def test_the_emulated_filter_delays_by_a_fraction_of_a_sample():
    with RedPitayaBench() as bench:
        bench.board.execute("RP:ADC:DEC 50")
        counts = bench.server._inputs.samples(25, SCANNER.samples)[:, 0]
    line = SCANNER.samples // 9
    turn = np.fft.rfft(counts)[line] / np.fft.rfft(tones(SCANNER)[0])[line]
    assert 25 - np.angle(turn) / (2 * np.pi * line / SCANNER.samples) == pytest.approx(24.19, abs=1e-3)


def test_a_pause_is_rounded_to_whole_frames_if_that_keeps_the_phase():
    assert plan_timing(SCANNER.replace(frame_interval_s=0.01)).stride == 5 * SCANNER.samples


def test_inputs_can_be_swapped():
    with RedPitayaBench() as bench:
        frames = []
        for inputs in ([1, 2], [2, 1]):
            digitizer = bench.digitizer(inputs=inputs)
            frames.append(digitizer.open().volts_per_count)
            digitizer.start(1)
            frames.append(take(digitizer, 1)[0].samples)
            digitizer.close()
    assert frames[0] == frames[2][::-1]
    np.testing.assert_array_equal(frames[1], frames[3][::-1])


def test_a_corrupted_chunk_is_a_lost_frame():
    with RedPitayaBench() as bench:
        chunks = iter(range(10**6))
        bench.wrap(bench.server, "_status_byte", lambda status: status | CORRUPTED * (next(chunks) in (2, 3)))
        digitizer = bench.digitizer()
        device = digitizer.open()
        digitizer.start(4)
        frames = take(digitizer, 4)
    assert [frame.number for frame in frames] == [0, 1, 4, 5]
    assert [true_number(frame, device) for frame in frames] == [0, 1, 4, 5]


@pytest.mark.slow
def test_a_reader_that_falls_behind_the_ring_loses_frames_and_catches_up():
    with RedPitayaBench(paced=True) as bench:
        bench.patch(bench.server._inputs, "ring", 2**18)
        digitizer = bench.digitizer()
        device = digitizer.open()
        digitizer.start()
        frames = take(digitizer, 1)
        time.sleep(0.6)
        frames += take(digitizer, 150)
    assert np.diff([frame.number for frame in frames]).max() > 50
    assert [true_number(frame, device) for frame in frames] == [frame.number % 100 for frame in frames]


@pytest.mark.slow
def test_losing_every_frame_is_a_fault():
    with RedPitayaBench() as bench:
        bench.patch(bench.server, "_trailer", lambda backlog, moved: TRAILER.pack(9, backlog, moved))
        digitizer = bench.digitizer(timeout_s=1.0)
        digitizer.open()
        digitizer.start()
        error, frames = read_until_fault(digitizer)
    assert (error.fault, frames) == (Fault.BAD_DATA, [])


@pytest.mark.slow
def test_an_external_trigger_that_never_comes():
    with RedPitayaBench() as bench:
        digitizer = bench.digitizer(trigger="external", outputs=DRIVE, timeout_s=1.0)
        digitizer.open()
        digitizer.start()
        error, frames = read_until_fault(digitizer)
        assert (error.fault, frames) == (Fault.NO_TRIGGER, [])
        assert bench.board.word("RP:TRIGger") == "OFF"


def test_another_version_of_the_server_is_refused():
    with RedPitayaBench() as bench:
        bench.board.actions["RP:VERsion:IMAGe"] = lambda _: "10"
        with pytest.raises(DigitizerError, match=r"0\.11 and 0\.10"):
            bench.digitizer().open()


@pytest.mark.parametrize(
    ("changes", "settings", "cure"),
    [
        ({"sample_rate_hz": 1e7}, {}, "nearest scanner.sample_rate_hz is 10416666.6667"),
        ({"samples": 5000}, {}, "whole cycles.*Change it to 24500 Hz"),
        ({"frame_interval_s": 1632 / 2.5e6}, {}, "whole number of samples apart"),
        ({"receiver": {"channels": 3}}, {}, "two inputs"),
        ({}, {"inputs": [2]}, "as many digitizer.inputs"),
        ({}, {"outputs": [{"limit_v": 1, "sines": [{"drive": 3, "amplitude_v": 0.1}]}]}, "drive 3"),
        ({}, {"outputs": [{"limit_v": 1, "sines": [{"frequency_hz": 1e3, "amplitude_v": 0.1}]}]}, "cycles"),
    ],
)
def test_a_scanner_that_the_board_cannot_follow_is_refused(changes, settings, cure):
    with pytest.raises(InputError, match=cure):
        RedPitayaSettings(host="127.0.0.1", **settings).create(SCANNER.replace(**changes))


def test_the_emulator_answers_like_the_server():
    exchanges = [
        ("RP:MODe?", '"CONFIGURATION"'),
        ("RP:TRIG ON", "-5"),
        ("rp:adc:decimation 9", "-2"),
        ("RP:ADC:DEC many", "-6"),
        ("RP:DAC:CH2:COMP0:AMP 0.1", "-3"),
        ("RP:DAC:CH0:COMP4:AMP 0.1", "-4"),
        ("RP:DAC:CH2:COMP0:AMP 1.1", "-2"),
        ("RP:DAC:CH:COMP:AMP 0.3", "1"),
        ("RP:DAC:CH1:COMP1:AMP?", "0.299996948149052"),
        ("RP:TRIG:ALV ON", None),
        ("*RST", None),
        ("RP:DAC:CH1:RAMP:EN ON", "1"),
        ("RP:DAC:RAMP:STAT?", "80"),
    ]
    board = EmulatedBoard()
    assert [(line, board.execute(line)) for line, _ in exchanges] == exchanges
