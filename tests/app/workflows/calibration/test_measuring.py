import errno
import os
import threading
from dataclasses import replace

import h5py
import numpy as np
import pytest

import config
from app.loop import source
from app.workflows.calibration import measuring, positioner, sampling
from app.workflows.calibration.measuring import Measurement, finish_early
from app.workflows.calibration.steps import make_plan
from recon.calibration.averaging import Averager
from recon.calibration.modelled import write_model
from recon.core.errors import InputError
from recon.core.progress import Cancelled, silent
from recon.files import open_calibration
from recon.files.calibration_journal import BACKGROUND, Journal
from recon.files.journaling import journal_path
from scanner_drivers.digitizer import Device
from scanner_drivers.simulation.red_pitaya_board import OFFSET
from scanner_drivers.simulation.source import create_source
from tests.support.benches import DRIVE, RedPitayaBench, ZeroMqBench, loop_settings
from tests.support.calibration import (
    ToneBore,
    ToneDigitizer,
    grbl,
    small_settings,
    stored,
    tone_volts,
    wait_for,
)
from tests.support.mdf import check_mdf

# rfft of a cosine of 1 V over 1632 samples.
UNIT = 816


@pytest.fixture
def output(tmp_path):
    return tmp_path / "matrix.mdf"


@pytest.fixture
def bore(monkeypatch):
    made = ToneBore(small_settings().scanner)
    monkeypatch.setattr(source, "create_digitizer", lambda settings: made)
    return made


def measurement(output, voxels=None, **changes):
    settings = small_settings(**changes)
    plan = make_plan(settings, "robot")
    return Measurement(settings, plan if voxels is None else replace(plan, voxels=np.array(voxels)), output)


def stop_after(made, count):
    def progress(label, fraction):
        if made.done >= count:
            raise Cancelled

    with pytest.raises(Cancelled):
        made.run(progress)


def assert_right(output, voxels=range(12)):
    check_mdf(output)
    values, calibration = stored(output, [10])
    assert calibration.voxels.tolist() == list(voxels)
    places = [(0.005 * (n % 4 - 1.5), 0.004 * (n // 4 - 1), 0) for n in voxels]
    np.testing.assert_allclose(values[0] / UNIT, tone_volts(places), atol=1e-3)


@pytest.mark.slow
def test_a_pattern_is_measured_and_stored_in_grid_order(output, bore):
    measurement(output, [11, 0, 6, 3]).run(silent)
    assert_right(output, [0, 3, 6, 11])
    assert bore.closed
    assert list(output.parent.iterdir()) == [output]


@pytest.mark.slow
def test_a_real_robot_stands_still_at_its_place_for_every_frame(output, monkeypatch):
    with grbl() as (controller, _, table):

        def signal():
            assert controller.state == "Idle"
            x, y, z = controller.position / 1e3 - table["origin_m"]
            return 0 if z > 0.05 else tone_volts([z, -x, y])

        digitizer = ToneDigitizer(small_settings().scanner, signal)
        monkeypatch.setattr(source, "create_digitizer", lambda settings: digitizer)
        measurement(output, robot=table, calibration__background_every=5).run(silent)
    assert_right(output)
    assert [place[2] for place in controller.arrivals].count(-20) == 4
    with open_calibration(output) as scan:
        assert not scan.is_simulation


def test_no_move_is_made_if_one_position_is_out_of_reach(output, bore):
    with grbl() as (controller, _, table), pytest.raises(InputError, match="4 of 12 positions lie outside"):
        measurement(output, robot=table | {"minimum_m": [-0.053, -0.09, -0.15]}).run(silent)
    assert not controller.lines
    assert not list(output.parent.iterdir())


@pytest.mark.parametrize("speaks_of_a_bore", [False, True])
def test_the_simulated_robot_is_refused_with_hardware(output, bore, monkeypatch, speaks_of_a_bore):
    digitizer = bore if speaks_of_a_bore else ToneDigitizer(bore.scanner, lambda: 1.0)
    digitizer.open = lambda: Device("a bridge to real hardware")
    monkeypatch.setattr(source, "create_digitizer", lambda settings: digitizer)
    with pytest.raises(InputError, match="simulated robot cannot move"):
        measurement(output).run(silent)
    assert digitizer.number == 0
    assert not list(output.parent.iterdir())


def test_drift_is_interpolated_at_true_times_and_is_not_taken_for_noise(output, bore, monkeypatch):
    class Clock:
        """A second a frame, and a long hold-up in between."""

        @staticmethod
        def time():
            return 1.7e9 + bore.number + 0.5 + 300 * (len(bore.placed) > 2)

    monkeypatch.setattr(sampling, "time", Clock)
    bore.background, bore.noise_v = lambda: 0.2 + 1e-3 * (Clock.time() - 0.5 - 1.7e9), 0.02
    measurement(output, calibration__background_every=6, calibration__background_repeats=8).run(silent)
    values, calibration = stored(output, [20])
    assert np.abs(values / UNIT).max() < 2e-3
    noise = 0.02 * np.sqrt(1632 / 4)
    assert calibration.snr[0, 0, 10] == pytest.approx(0.5 * UNIT / noise, rel=0.25)
    assert np.median(calibration.snr) == pytest.approx(1.04, rel=0.08)


def test_lost_frames_are_taken_again_and_told(output, bore):
    bore.loses = lambda number: number % 7 == 0
    (made := measurement(output)).run(silent)
    assert_right(output)
    assert "lost" in made.warnings[0]


def test_clipping_stops_it_unless_allowed(output, bore):
    bore.background = lambda: 3.0
    with pytest.raises(InputError, match="clipped in 4 frames"):
        measurement(output).run(silent)
    (made := measurement(output, calibration__allow_clipping=True)).run(silent)
    assert made.warnings == ["The ADC clipped in 48 frames."]


def test_a_stop_keeps_every_position_and_resumes_at_the_next(output, bore):
    stop_after(measurement(output), 5)
    assert bore.closed
    assert not output.exists()
    (made := measurement(output)).run(silent)
    assert made.resumed == 5
    assert len(bore.placed) == len(set(bore.placed)) == 12
    assert_right(output)


@pytest.mark.slow
def test_torn_and_spoilt_records_are_measured_again(output, bore):
    stop_after(measurement(output), 6)
    content, record = bytearray(journal_path(output).read_bytes()), 8 * 2 * 817 + 52
    content[-3 * record + 500] ^= 1
    journal_path(output).write_bytes(content[:-100])
    (made := measurement(output)).run(silent)
    assert made.resumed == 4
    assert "1 damaged" in made.warnings[0]
    assert_right(output)


def test_a_full_disk_loses_nothing(output, bore, monkeypatch):
    made, sync = measurement(output), os.fsync

    def failing(descriptor):
        if made.done == 7:
            raise OSError(errno.ENOSPC, "full")
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing)
        with pytest.raises(InputError, match="Make room"):
            made.run(silent)
    (made := measurement(output)).run(silent)
    assert made.resumed >= 7
    assert_right(output)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"calibration__averages": 5}, "averages: 4, not 5"),
        ({"scanner__trajectory__amplitudes_t": [0.01, 0.012]}, "amplitudes_t"),
        ({"calibration__center_m": [0.001, 0, 0]}, "grid.center_m"),
        ({"voxels": [1, 2]}, "pattern"),
    ],
)
def test_it_resumes_only_the_same_calibration(output, bore, changes, message):
    stop_after(measurement(output), 2)
    before = journal_path(output).read_bytes()
    with pytest.raises(InputError, match=f"holds 2 positions.*{message}"):
        measurement(output, **changes).run(silent)
    assert journal_path(output).read_bytes() == before


@pytest.mark.slow
def test_what_was_measured_can_be_written_early(output, bore):
    stop_after(measurement(output), 6)
    assert finish_early(output, silent) == (6, 12, 12)
    assert_right(output, [0, 1, 2, 3, 6, 7])
    measurement(output).run(silent)
    assert_right(output)


def test_other_peoples_files_are_left_alone(output, bore):
    with Journal(journal_path(output)), pytest.raises(InputError, match="Another calibration"):
        measurement(output).run(silent)
    output.write_text("thirty hours")
    with pytest.raises(InputError, match="exists"):
        measurement(output).run(silent)
    journal_path(output).write_text("Dear diary")
    with pytest.raises(InputError, match="not a calibration's journal"):
        measurement(output).run(silent)
    assert (output.read_text(), journal_path(output).read_text()) == ("thirty hours", "Dear diary")


@pytest.mark.slow
def test_a_pause_parks_with_the_drive_off(output, bore):
    made, labels = measurement(output), []

    def progress(label, fraction):
        if made.done == 3 and "Paused" not in labels:
            made.paused.set()
        labels.append(label)

    thread = threading.Thread(target=made.run, args=(progress,))
    thread.start()
    try:
        wait_for(lambda: labels.count("Paused") > 2)
        assert (made.done, bore.empty, bore.running) == (4, True, False)
    finally:
        made.paused.clear()
        thread.join()
    assert_right(output)


def test_it_cools_on_time_and_counts_that_in_the_time_left(output, bore, monkeypatch):
    """A position takes 10 s on this clock."""
    rests, left, visited = [], {}, []
    monkeypatch.setattr(measuring, "monotonic", lambda: 10.0 * made.done + sum(rests))
    monkeypatch.setattr(
        positioner.Positioner,
        "wait",
        lambda self, seconds: rests.append(seconds) or visited.append(bore.empty),
    )
    made = measurement(output, calibration__cool_every_s=45, calibration__cool_for_s=600)
    made.run(lambda label, fraction: left.setdefault(made.done, made.left_s))
    assert (rests, visited) == ([600, 600], [True, True])
    assert left[1] == 110 + 2 * 600
    with h5py.File(output) as file:
        in_time = file["measurement/isBackgroundFrame"][()][
            file["measurement/framePermutation"][()].argsort()
        ]
    assert "".join(map(str, in_time)) == "1111" + 2 * ("00000" + 8 * "1") + "00" + "1111"


def test_frames_are_moved_back_to_their_nominal_time(output, bore):
    read = bore.read

    def late(timeout_s):
        frame = read(timeout_s)
        return replace(frame, samples=np.roll(frame.samples, -5, axis=1), delay_s=3 / 2.5e6)

    bore.read = late
    measurement(output, recon__corrections__trigger_shift_s=2 / 2.5e6).run(silent)
    assert_right(output)


def test_each_slice_of_a_sweep_is_averaged_apart(output, bore):
    settings = config.load(
        "twmpi-3d",
        {"scanner.samples": 1632, "scanner.trajectory.slices": 3, "calibration.averages": 2},
        {"calibration.size": [2, 1, 1], "calibration.extent_m": [0.02, 0, 0]},
    )
    bore.scanner, bore.loses = settings.scanner, lambda number: number % 11 == 0
    bore.signal = lambda: 0 if bore.empty else tone_volts(bore.sample_m) * (1 + bore.number % 3)
    Measurement(settings, make_plan(settings, "robot"), output).run(silent)
    check_mdf(output)
    with open_calibration(output) as scan:
        values = scan.spectra(0, 0, 10, scan.calibration.repeats).real.reshape(2, 3)
    np.testing.assert_allclose(values / values[0, 0], np.outer([1, 0.55 / 0.45], [1, 2, 3]), rtol=1e-3)


def test_the_journal_begins_and_ends_with_a_background(output, bore, monkeypatch):
    monkeypatch.setattr(measuring, "write_measured", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        measurement(output, [5]).run(silent)
    with Journal(journal_path(output)) as journal:
        assert [entry.voxel for entry in journal.entries] == [BACKGROUND] * 4 + [5] + [BACKGROUND] * 4
    monkeypatch.undo()
    monkeypatch.setattr(source, "create_digitizer", None)  # Only the file is left to write.
    measurement(output, [5]).run(silent)
    assert_right(output, [5])


@pytest.mark.slow
def test_a_red_pitaya_plays_each_offset_field_while_the_sample_stays_in_the_middle(output):
    with RedPitayaBench() as bench, grbl() as (controller, _, table):
        seen = []
        bench.wrap(
            Averager, "add", lambda _: seen.append((bench.board.number(OFFSET, 0), controller.position[2]))
        )
        changes = {"robot": table, "calibration.size": [2, 1, 1], "calibration.extent_m": [0.02, 0, 0]}
        changes |= {"calibration.background_repeats": 2, "calibration.averages": 1}
        settings = config.change(loop_settings(bench.settings(outputs=DRIVE, ramp_s=0.001)), changes)

        def hybrid(volts_per_tesla):
            chosen = config.change(settings, {"calibration.offset_v_per_t": volts_per_tesla})
            Measurement(chosen, make_plan(chosen, "hybrid"), output).run(silent)

        for rates, message in (([[0, 20, 0]], "an output for each axis"), ([[50, 0, 0]], "over limit_v")):
            with pytest.raises(InputError, match=message):
                hybrid(rates)
        assert not controller.lines
        hybrid([[30, 0, 0]])
    np.testing.assert_allclose(
        seen, [(0.1, -20)] * 2 + [(0.25, -100), (-0.05, -100)] + [(0.1, -20)] * 2, atol=1e-3
    )
    np.testing.assert_allclose(stored(output, [3])[1].offset_fields, [(0.005, 0, 0), (-0.005, 0, 0)])


@pytest.mark.slow
def test_the_simulated_robot_moves_the_sample_behind_a_zeromq_server(output):
    settings = small_settings(calibration__size=[2, 1, 1], calibration__center_m=[0.002, 0.003, 0])
    with ZeroMqBench(create_source(settings.scanner, settings.simulator)) as bench:
        settings = settings.replace(digitizer=bench.settings())
        Measurement(settings, plan := make_plan(settings, "robot"), output).run(silent)
    write_model(plan, output.with_name("model.mdf"), silent)
    measured, modelled = (
        stored(path, np.arange(60, 200))[0] for path in (output, output.with_name("model.mdf"))
    )
    assert np.linalg.norm(measured - modelled) < 0.02 * np.linalg.norm(modelled)


def test_an_earlier_releases_red_pitaya_journal_is_resumed_in_its_own_timing(output, bore, monkeypatch):
    board = {"digitizer": {"kind": "redpitaya", "host": "127.0.0.1"}}
    with monkeypatch.context() as earlier:
        earlier.setattr(config, "dumps", lambda _: '[scanner]\n[digitizer]\nkind = "redpitaya"')
        stop_after(measurement(output, **board), 2)
    measurement(output, **board).run(silent)
    values, _ = stored(output, [10])
    places = [(0.005 * (n % 4 - 1.5), 0.004 * (n // 4 - 1), 0) for n in range(12)]
    # These frames carry no delay, so the 324 ns that are put back show in the later positions alone.
    delays_s = np.angle(values[0] / tone_volts(places)) / (2 * np.pi * 10 * 2.5e6 / 1632)
    np.testing.assert_allclose(np.sort(delays_s), [0] * 2 + [324e-9] * 10, atol=3e-8)
