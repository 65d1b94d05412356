"""The spectrometer through digitizers, recordings and series, against closed-form truth."""

import csv
import json

import h5py
import numpy as np
import pytest

import config
import recon
from app.command_line import execute
from app.loop import Runner
from app.loop.source import Source
from app.workflows.spectrometer.live import LiveSpectrometer
from app.workflows.spectrometer.series import amplitude_series, offset_series
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.files import open_scan
from recon.files.mdf.writing import write_measurement
from recon.particles.offset_grid import FieldRange
from scanner_drivers.red_pitaya.sequence import stepped_volts
from scanner_drivers.simulation.source import create_source
from tests.support.benches import wait_until
from tests.support.spectrometer import (
    DIAMETER_M,
    DRIVE_COIL,
    FOCUS_COIL,
    LAG_S,
    NI,
    red_pitaya,
    small,
    true_harmonics,
)  # fmt: skip

pytestmark = pytest.mark.slow

COILS = {"digitizer.drive_coils": [DRIVE_COIL], "digitizer.focus_coils": [FOCUS_COIL]}
BOARD = {"digitizer": {"kind": "redpitaya", "host": "127.0.0.1"}}
SENSED_COIL = DRIVE_COIL | {"sense": {"input": 2, "v_per_t": 30}}
RACK = {"digitizer": {"kind": "simulated-rack", "host": "board-1", "ramp_s": 0.004}}


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def nobody(instruction):
    pytest.fail(f"A simulator moves its own sample, but was asked: {instruction}")


def record(path, settings):
    """Two sweeps of the empty holder, and three of the sample."""
    source, steps = create_source(settings.scanner, settings.simulator), settings.scanner.trajectory.steps
    frames = []
    for number in range(5 * steps):
        source.empty = number < 2 * steps
        frames.append(Frame(source.render(number), number, 1 + number / 500, is_background=source.empty))
    write_measurement(path, settings.scanner, frames, settings_text=config.dumps(settings))
    return str(path)


def live_harmonics(settings, empty_bore):
    live = LiveSpectrometer()
    with Runner(settings) as runner:
        runner.add_signal_sink(live.take)
        runner.connect()
        empty_bore(runner, True)
        runner.take_background(4)
        wait_until(lambda: runner.background or runner.status.error)
        empty_bore(runner, False)
        runner.start(6)
        assert runner.wait(120)
        assert (runner.status.error, runner.tally.lost) == (None, 0)
    (sample,) = live.samples("")
    assert (sample.measured.frames, sample.measured.notes) == (6, ())
    return sample.measured.moments[:15]


def test_the_harmonics_arrive_right_through_an_ni_card():
    assert live_harmonics(small(NI, COILS), Runner.empty_bore) == pytest.approx(true_harmonics(), abs=2e-3)


def test_the_harmonics_arrive_right_through_a_red_pitaya():
    with red_pitaya(small()) as (settings, source):
        found = live_harmonics(settings, lambda _, empty: setattr(source, "empty", empty))
    assert found == pytest.approx(true_harmonics(), abs=2e-3)


def test_a_digitizer_plays_the_offsets_or_refuses_them():
    steps = {"scanner.trajectory.offsets_t": [[-0.01, 0, 0], [0.02, 0, 0]]}
    settings = small(BOARD, COILS, steps)
    Source(settings).create()
    assert stepped_volts(settings.digitizer, settings.scanner)[:, 0, 1] == pytest.approx([-0.3, 0.6])
    swing = {"scanner.trajectory.swing_t": 0.01, "scanner.trajectory.swing_hz": 500}
    for changes in ((NI, steps), (NI, swing), (BOARD, swing)):
        with pytest.raises(InputError, match=r"does not play all|focus_coils constant"):
            Source(small(*changes, COILS)).create()


def test_recon_tabulates_recordings_with_a_reference(tmp_path):
    known = record(tmp_path / "known.mdf", small())
    unknown = record(tmp_path / "=unknown.mdf", small({"simulator.amount": 0.4}))
    reference = [f"--set=recon.spectrometer.reference_{one}" for one in (f"file={known}", "iron_kg=5e-8")]
    assert execute(["recon", unknown, known, *reference, "-o", str(tmp_path / "out.csv")]) == 0
    table = [row for row in rows(tmp_path / "out.csv") if row["sample"] == "'=unknown"]
    found = [float(row["amplitude"]) * np.exp(1j * np.radians(float(row["phase_deg"]))) for row in table]
    assert found[:15] == pytest.approx(0.4 * true_harmonics(), abs=1e-3)
    summary = rows(tmp_path / "out-summary.csv")
    assert [float(row["iron_kg"]) for row in summary] == pytest.approx([2e-8, 5e-8], rel=0.005)
    assert float(summary[0]["resolution_m"]) == pytest.approx(
        float(summary[0]["width_rising_t"]) / 2, rel=0.02
    )
    assert (len(rows(tmp_path / "out-time.csv")), len(rows(tmp_path / "out-loop.csv"))) == (6, 802)
    assert execute(["recon", known, "-o", str(tmp_path / "out.png")]) == 2


@pytest.mark.parametrize(
    "fields", [{}, {"offset_t": [0.003, 0, 0]}, {"offsets_t": [[0.01, 0, 0], [0.002, 0, 0], [-0.005, 0, 0]]}]
)
def test_fit_particles_reads_a_recording(tmp_path, capsys, fields):
    path = record(tmp_path / "scan.mdf", small({"scanner.trajectory": fields, "scanner.trigger_s": 3e-6}))
    assert execute(["fit-particles", path, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["diameter_m"], found["relaxation_s"]) == pytest.approx((DIAMETER_M, LAG_S), rel=0.005)


def test_fit_particles_refuses_a_swing(tmp_path):
    path = record(tmp_path / "scan.mdf", small({"scanner.trajectory": {"swing_t": 0.01, "swing_hz": 500}}))
    assert execute(["fit-particles", path, "--json"]) == 2


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_series_over_the_amplitude(monkeypatch, by_hand):
    asked, sources = [], []

    def source_with_the_operators_holder(*arguments):
        sources.append(source := create_source(*arguments))
        source.empty = len(asked) < 2
        return source

    def ask(instruction):
        asked.append(instruction)
        sources[-1].empty = "out of" in instruction

    if by_hand:
        monkeypatch.setattr(Runner, "has_simulated_bore", False)
        monkeypatch.setattr(
            "scanner_drivers.simulation.ni_digitizer.create_source", source_with_the_operators_holder
        )
    samples = amplitude_series(small(NI, COILS), [0.006, 0.018], ask)
    assert (len(asked), [sample.name for sample in samples]) == (2 * by_hand, ["6 mT", "18 mT"])
    for sample, amplitude_t in zip(samples, [0.006, 0.018], strict=True):
        assert sample.measured.moments[:15] == pytest.approx(true_harmonics(amplitude_t), abs=2e-3)


def test_a_series_that_cannot_be_played_is_refused_before_it_starts(tmp_path):
    with pytest.raises(InputError, match="drive_coils"):
        amplitude_series(small(BOARD), [0.01, 0.02], nobody)
    with pytest.raises(InputError, match="limit"):
        amplitude_series(small(BOARD, COILS), [0.01, 0.04], nobody)
    with pytest.raises(InputError, match="limit"):
        offset_series(small(BOARD, COILS), [FieldRange(0, 0.05, 3)], tmp_path / "sm.mdf", nobody)
    for text in ("1:2", "0.02:0.01:3", "0:0.01:1", "nan", "5:20:4"):
        with pytest.raises(InputError, match="no range"):
            FieldRange.parse(text)


@pytest.mark.parametrize(
    "digitizer", [(), (NI, COILS), (RACK, COILS, {"digitizer.drive_coils": [SENSED_COIL]})]
)
def test_an_offset_grid_is_saved_as_the_hamburg_suite_saves_it(tmp_path, digitizer):
    ranges = [FieldRange(-0.004, 0.008, 3), FieldRange() if digitizer else FieldRange(0, 0.005, 2)]
    count = offset_series(small(*digitizer), ranges, path := tmp_path / "sm.mdf", nobody)
    with h5py.File(path) as file:
        group = file["calibration"]
        assert (group["method"][()], list(group["size"])) == (b"hybrid", [3, count // 3, 1])
        assert group["offsetFields"][:3] == pytest.approx(np.outer([-0.004, 0.002, 0.008], [1, 0, 0]))
        assert group["fieldOfView"][0] == pytest.approx(0.012)
        assert group["snr"][0, 0, 3] > 100
        third = file["measurement/data"][0, 0, 3, :3]
    gain = 1j * 75 / (20 + 75j) / (1 - (75 / 650) ** 2 + 75j / 650 / 1.5) * 2j * np.pi * 75e3 * 6e-7
    truth = [true_harmonics(offset_t=offset_t)[2] for offset_t in (-0.004, 0.002, 0.008)]
    assert third / 50 / gain / np.exp(3j * (0.4 - np.pi / 2)) == pytest.approx(truth, abs=1e-3)
    with open_scan(path) as scan:
        assert not scan.calibration.grid.has_scale


def test_the_field_free_line_images_with_the_calibration(tmp_path):
    particles = {"model": "single", "spread": 0.0, "diameter_m": 15.5e-9, "relaxation_s": 0.17e-6}
    fields = {"frequencies_hz": [25e3] * 3, "amplitudes_t": [0, 0, 0.02], "phases_rad": [0, 0, np.pi / 2]}
    settings = small(
        {"scanner.particles": particles, "scanner.trajectory": fields, "scanner.receiver.axes": ["z"]}
    )
    config.save(settings, toml := tmp_path / "spectrometer.toml")
    path = tmp_path / "sm.mdf"
    offsets = ["--offsets=0", "--offsets=0", "--offsets=-0.024:0.024:49"]
    assert execute(["series", "--config", str(toml), *offsets, "-o", str(path)]) == 0
    line = config.load(
        "ffl",
        {"scanner.samples": 24_000, "scanner.periods": 60, "scanner.trajectory.frames_per_turn": 1},
        {"recon.matrix.file": path, "recon.line.harmonics": 30, "simulator.phantom": "points"},
        {
            "simulator.points": [[0.0015, -0.0008, 0, 1]],
            "simulator.feedthrough_v": 0,
            "simulator.background": 0,
        },
    )
    pipeline = recon.prepare(line.scanner, line.recon)
    image = pipeline(create_source(line.scanner, line.simulator).render(0))
    assert pipeline.grid.positions()[image.argmax()] == pytest.approx([0.0015, -0.0008, 0], abs=2e-4)
