"""Stepped fields: each frame must equal what the plain simulator gives for the same scanner."""

import struct

import numpy as np
import pytest

import config
from scanner_drivers.simulation.red_pitaya_board import EmulatedBoard
from scanner_drivers.simulation.source import create_source
from tests.support.benches import take
from tests.support.racks import RackBench, is_silent, rack_settings

CLEAN = {
    "simulator.feedthrough_v": 0,
    "simulator.background": 0,
    "simulator.noise_v": 0,
    "simulator.points": [[0.002, -0.0015, 0.0005, 1], [-0.003, 0.001, 0, 0.5]],
    "digitizer.emulation.warm_drift": 0,
    "digitizer.regulation.tolerance": 3e-4,
}
SENSE = {"limit_v": 0.9, "limit_t": 0.2}
TURNING = [
    {"field": field, "output": output, "amplitude_v": 0.7, "limit_v": 0.8, "settle_s": 4e-4}
    for field, output in (("cos", 2), ("sin", 4))
]


def coil(field, output, v_per_t):
    return {
        "field": field,
        "output": output,
        "v_per_t": v_per_t,
        **SENSE,
        "sense": {"input": output + 1, "v_per_t": v_per_t},
    }


def settings_of(trajectory, samples, periods, channels, changes=None):
    settings = rack_settings(CLEAN | (changes or {}))
    scanner = settings.scanner.replace(
        trajectory=trajectory,
        sample_rate_hz=2.5e6,
        samples=samples,
        periods=periods,
        trigger_s=3.3e-6,
        receiver=settings.scanner.receiver.replace(channels=channels),
    )
    return settings.replace(scanner=scanner, digitizer=settings.digitizer.replace(inputs=[1, 3][:channels]))


def patches(changes=None, offsets_t=((0.004, 0.003, 0), (0.001, -0.005, 0.001))):
    return settings_of({"kind": "patches", "offsets_t": offsets_t}, 2 * 1632, 2, 2, changes)


def line():
    trajectory = {
        "kind": "field-free-line",
        "frames_per_turn": 2,
        "amplitude_t": 0.015,
        "gradient_t_per_m": 3,
    }
    changes = {"digitizer.drive_coils": [coil("z", 1, 30)], "digitizer.focus_coils": []}
    return settings_of(trajectory, 5 * 200, 5, 1, changes | {"digitizer.turning_coils": TURNING})


def slices():
    trajectory = {
        "kind": "travelling-wave",
        "wave_frequency_hz": 1000,
        "sweep_frequency_hz": 8500,
        "slices": 3,
    }
    coils = [coil("wave-cos", 1, 5), coil("wave-sin", 3, 5), coil("sweep", 5, 15)]
    changes = {
        "digitizer.drive_coils": coils,
        "digitizer.focus_coils": [],
        "digitizer.turning_coils": TURNING,
    }
    return settings_of(trajectory | {"reversed": True, "wave_phase_rad": 0.5}, 5000, 1, 1, changes)


def misfits(bench, frames, settings=None):
    """Each frame's distance from the plain simulator's, relative to that."""
    settings = settings or bench.settings
    source = create_source(settings.scanner, settings.simulator)
    gains, offsets = (
        np.array(values)[:, None] for values in (bench.device.volts_per_count, bench.device.offset_volts)
    )
    truths = [source.render(f.number, f.delay_s) * settings.scanner.receiver.gains[:, None] for f in frames]
    return [
        np.linalg.norm(frame.samples * gains + offsets - truth) / np.linalg.norm(truth)
        for frame, truth in zip(frames, truths, strict=True)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("make", [patches, line, slices])
def test_patches_angles_and_slices_step_in_order_also_after_a_stop_in_mid_sweep(make):
    with RackBench(settings=make()) as bench:
        frames = []
        for count in (1, 4):
            bench.digitizer.start(count)
            frames += take(bench.digitizer, count)
        bench.digitizer.stop()
        assert [frame.number for frame in frames] == list(range(5))
        assert max(misfits(bench, frames)) < 0.03
        assert bench.rack.boards[0].sequencer.sets == 2
        assert all(is_silent(board) and not board.cuts for board in bench.rack.boards)


@pytest.mark.slow
def test_a_field_that_has_not_settled_would_show():
    coils = [entry.model_dump() | {"settle_s": 0} for entry in config.load("rack").digitizer.focus_coils]
    with RackBench(settings=patches({"digitizer.focus_coils": coils})) as bench:
        bench.digitizer.start()
        assert misfits(bench, take(bench.digitizer, 2))[1] > 0.06


@pytest.mark.slow
def test_a_slow_output_steps_and_is_zero_afterwards():
    coils = [
        {
            "field": "x",
            "output": 7,
            "slow": True,
            "v_per_t": 300,
            "limit_v": 1.8,
            "limit_t": 0.01,
            "settle_s": 4e-4,
        }
    ]
    settings = patches({"digitizer.focus_coils": coils}, [(0.005, 0, 0), (0.001, 0, 0)])
    with RackBench(settings=settings) as bench:
        bench.digitizer.start()
        assert max(misfits(bench, take(bench.digitizer, 2))) < 0.03
        assert bench.rack.boards[1].slow_outputs_v()[2] > 0.29
        bench.digitizer.stop()
        assert is_silent(bench.rack.boards[1])


@pytest.mark.slow
def test_lost_steps_become_a_gap_in_the_numbers_and_no_wrong_frame():
    with RackBench(settings=line()) as bench:
        bench.digitizer.start()
        frames = take(bench.digitizer, 2)
        bench.rack.boards[1].lose_steps(0.05)
        while frames[-1].number == len(frames) - 1:
            assert len(frames) < 3000
            frames += take(bench.digitizer, 1)
        frames += take(bench.digitizer, 2)
        assert max(misfits(bench, frames[-20:])) < 0.03


@pytest.mark.slow
def test_a_sweep_holds_each_offset_for_its_frames_and_a_static_focus_needs_no_sequence():
    settings = settings_of({"kind": "lissajous", "offset_t": (0.001, 0, 0)}, 1632, 1, 2)
    offsets_t = np.array([[0.002, 0, 0], [0, -0.003, 0], [-0.004, 0.001, 0.002]])
    with RackBench(settings=settings) as bench:
        bench.digitizer.sweep_offsets(offsets_t, 2)
        bench.digitizer.start(7)
        for frame in take(bench.digitizer, 7):
            offset_t = (offsets_t[frame.number // 2 % 3] + (0.001, 0, 0)).tolist()
            moved = config.change(settings, {"scanner.trajectory.offset_t": offset_t})
            assert misfits(bench, [frame], moved)[0] < 0.03
        bench.digitizer.stop()
        bench.digitizer.sweep_offsets(None)
        bench.digitizer.start(1)
        assert misfits(bench, take(bench.digitizer, 1))[0] < 0.03
        assert not bench.rack.boards[0].plays_sequence


class Client:
    """Speaks to an emulated board whose time stands still unless it is moved."""

    def __init__(self):
        self.now_s, self.unread = 1.0, b""
        self.board = EmulatedBoard(lambda: self.now_s)
        self.board.sequencer.read_table = self._read

    def _read(self, count):
        table, self.unread = self.unread[:count], self.unread[count:]
        return table

    def send(self, *lines, values=()):
        self.unread += struct.pack(f"<{len(values)}f", *values)
        return [self.board.execute(f"RP:{line}") for line in lines][-1]

    def arm(self, *more):
        """Two steps of 1 ms, three times."""
        self.send("MODE CONFIGURATION", "ADC:DEC 1000", "DAC:SEQ:SAMP 125", "DAC:SEQ:CH 2")
        self.unread += bytes.fromhex("0000003F 00000000 000080BE 0000803F")
        self.send("DAC:SEQ:LUT 2,3", *more, "DAC:SEQ:SET")

    def play(self, *times_s):
        self.send("MODE ACQUISITION", "TRIG ON")
        began_s, outputs = self.now_s, []
        for time_s in times_s:
            self.now_s = began_s + time_s
            outputs.append(self.board.outputs_v())
        self.send("TRIG OFF", "MODE CONFIGURATION")
        return outputs


def test_the_emulator_plays_the_documented_table_and_cuts_at_its_end():
    client = Client()
    client.arm()
    client.send("DAC:CH0:COMP0:AMP 0.25")
    assert np.round(client.play(5e-4, 15e-4, 65e-4), 3).tolist() == [[0.75, 0], [0.5, 1], [0, 0]]
    assert client.send("DAC:CH0:COMP0:AMP?") == "0"
    assert client.send("ADC:DEC 500", "DAC:SEQ:SAMP?") == "250"


def test_the_emulator_has_the_sequencers_traps():
    client = Client()
    assert client.send("DAC:SEQ:LUT 1,1", values=[0.5]) == "-7"
    assert len(client.unread) == 4
    assert client.send("MODE ACQUISITION", "DAC:SEQ:CH 2") == "-7"

    client = Client()
    client.arm()
    client.send("DAC:SEQ:CH 2")
    assert client.play(5e-4) == [(0, 0)]  # Disarmed.

    client = Client()
    client.arm()
    right = client.play(5e-4)
    client.arm()
    assert client.play(5e-4) != right  # The run before was cut short.
    client.board.zero_amplitudes()
    client.arm()
    assert client.play(5e-4) == right

    client.send("DAC:SEQ:CLEAR", "DAC:SEQ:SET")
    assert client.board.sequencer.has_crashed
    client = Client()
    client.arm()
    client.send("DAC:SEQ:CLEAR")
    client.play()
    assert client.board.sequencer.has_crashed


def test_the_emulator_keeps_channel_5_and_the_marks_of_a_lead_out():
    client = Client()
    client.send("ADC:DEC 1000", "DAC:CH0:RAMP 1e-4", "DAC:CH0:RAMP:EN ON", "DAC:SEQ:SAMP 125", "DAC:SEQ:CH 6")
    client.send("DAC:SEQ:LUT 1,2", "DAC:SEQ:LUT:DOWN 1,2", "DAC:SEQ:SET", values=[0, 0, 0, 0, 0, 1] * 2)
    client.play(0.01)
    client.send("DAC:CH0:COMP0:AMP 0.5")
    assert [volts[0] for volts in client.play(0.001, 0.003)] == [0.5, 0]
    client.send("DAC:SEQ:CLEAR")
    assert client.play(0.003)[0][0] == 0.5
    client.send("MODE ACQUISITION", "TRIG ON")
    assert client.board.slow_outputs_v() == pytest.approx((0, 0, 0, 1), abs=1e-3)
