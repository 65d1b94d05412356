"""The rack preset as a user meets it: a recording, its image, a hybrid calibration, and random faults."""

import json
import random
import re
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import config
import fieldfree
from app.command_line import execute as run_command
from app.loop import DriveState, Runner
from app.workflows.calibration.measuring import Measurement
from recon.calibration.plan import plan_calibration
from recon.core.errors import InputError
from recon.core.progress import silent
from recon.scanner.signal import SignalModel
from scanner_drivers.digitizer import STILL_ON, DigitizerError
from scanner_drivers.simulation import rack as rack_module
from tests.support.racks import is_silent, rack_settings, unsupervised

pytestmark = pytest.mark.slow
POINTS = [[0.0055, -0.0037, 0.0019, 1], [-0.0074, 0.0037, -0.0028, 1]]


@pytest.fixture
def racks(monkeypatch):
    """Every rack that the test starts."""
    started = []

    class Watched(rack_module.EmulatedRack):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            started.append(self)

    monkeypatch.setattr(rack_module, "EmulatedRack", Watched)
    with unsupervised():
        yield started


def record(folder, mode):
    """The observed fields over their targets, the report, and each point's distance from a peak in voxels."""
    scan, report = folder / f"{mode}.mdf", folder / f"{mode}.json"
    changes = f"simulator.points={POINTS}", f"digitizer.regulation.mode={mode}", "interlock.stale_s=60"
    arguments = ["run", "--config", "rack", "--frames", "20", "--record", str(scan), "--report", str(report)]
    assert run_command(arguments + [word for change in changes for word in ("--set", change)]) == 0
    with h5py.File(scan) as file:
        observed = file["measurement/_monitoring/driveField/observed"][...]
        assert observed.shape == file["measurement/_monitoring/driveField/applied"].shape == (30, 1, 3, 3)
    images = fieldfree.reconstruct(scan)
    image, places = np.mean(images.data, axis=0).ravel(), images.grid.positions()
    voxel = np.divide(images.grid.extent_m, images.grid.size)
    misses = []
    for point in POINTS:
        is_on_its_side = np.sign(places[:, 0]) == np.sign(point[0])
        misses.append(np.abs((places[(image * is_on_its_side).argmax()] - point[:3]) / voxel).max())
    return (
        np.diagonal(observed[:, 0], axis1=1, axis2=2) / 0.012,
        json.loads(report.read_text()),
        misses,
        image,
    )


def test_the_preset_holds_its_fields_and_images_points_which_it_does_not_without_regulation(tmp_path, racks):
    ratios, report, misses, image = record(tmp_path, "continuous")
    assert np.abs(np.abs(ratios) - 1).max() < 0.003
    assert np.abs(np.angle(ratios, deg=True)).max() < 0.3
    assert report["drive_rounds"] >= 4
    assert max(misses) <= 1
    ratios, report, misses, spoilt = record(tmp_path, "off")
    assert np.abs(np.abs(ratios) - 1).min() > 0.05
    assert report["drive_rounds"] == 0
    assert np.corrcoef(image, spoilt)[0, 1] < 0.7
    assert not any(rack.has_power for rack in racks)


def hybrid(size, changes=None):
    flat = {
        "scanner.sample_rate_hz": 2.5e6,
        "scanner.samples": 1632,
        "scanner.trajectory.base_frequency_hz": 2.5e6,
        "scanner.trajectory.dividers": [102, 96],
        "scanner.trajectory.phases_rad": [0.3, -1],
        "scanner.trajectory.amplitudes_t": [0.012, 0.011],
        "scanner.receiver.channels": 2,
        "digitizer.inputs": [1, 3],
        "calibration.size": [size, size, 1],
        "calibration.extent_m": [0.026, 0.022, 0],
        "simulator.background": 0,
        "digitizer.emulation.warm_drift": 0,  # The model knows no drift, and high harmonics multiply it.
    }
    settings = rack_settings(flat | (changes or {}))
    return settings, plan_calibration("hybrid", settings.scanner, settings.recon, settings.calibration)


def column_errors(path, plan):
    """Each position's distance from the modelled signal of a sample there, above the drive frequencies."""
    with h5py.File(path) as file:
        assert file["measurement/_monitoring/driveField/observed"].shape[1:] == (1, 2, 2)
        measured = file["measurement/data"][0][:, 60:400, : plan.grid.voxels]
    model = SignalModel(plan.scanner, None)
    moments = np.array([model.moments(place[None], np.ones(1)) for place in plan.grid.positions()])
    truth = (model.spectrum(moments) * model.stride)[..., 60:400].transpose(1, 2, 0)
    return np.linalg.norm(measured - truth, axis=(0, 1)) / np.linalg.norm(truth, axis=(0, 1)).max()


def test_a_hybrid_calibration_of_21_by_21_is_one_sweep_on_one_connection(tmp_path, racks, monkeypatch):
    # On a busy computer the real ring would overflow, and the lost positions would take a second sweep.
    monkeypatch.setattr(rack_module.RackInputs, "ring", 2**32)
    settings, plan = hybrid(21)
    Measurement(settings, plan, tmp_path / "hybrid.mdf").run(silent)
    assert len(racks) == 1
    assert [board.sequencer.sets for board in racks[0].boards] == [1, 1, 0]
    assert column_errors(tmp_path / "hybrid.mdf", plan).max() < 0.03


def test_a_sweep_that_loses_steps_and_is_paused_still_measures_every_position(tmp_path, racks):
    settings, plan = hybrid(7, {"calibration.averages": 40, "calibration.background_repeats": 2})
    measurement, events = Measurement(settings, plan, tmp_path / "hybrid.mdf"), []

    def meddle(label, fraction):
        if fraction > 0 and not events:
            events.append(racks[0].boards[0].lose_steps(0.1))
        elif fraction > 0.5 and len(events) == 1:
            events.append(measurement.paused.set())
        elif label == "Paused":
            events.append(measurement.paused.clear())

    measurement.run(meddle)
    assert len(events) > 1
    assert column_errors(tmp_path / "hybrid.mdf", plan).max() < 0.03


def test_offsets_beyond_a_coil_are_refused_before_anything_starts(tmp_path, racks):
    settings, plan = hybrid(3, {"calibration.extent_m": [0.07, 0.02, 0]})
    with pytest.raises(InputError, match=r"Focus coil x would make 23\.33 mT"):
        Measurement(settings, plan, tmp_path / "hybrid.mdf").check()
    assert not racks


def throw_fault(rack, draw):
    """Break one part at random, and say which."""
    board, coil, pickups = draw.randrange(3), draw.randrange(3), rack.pickups
    switch, thermometer = rack.switches[0], rack.thermometers[0]
    faults = {
        "network": lambda: setattr(rack.servers[board], "is_unplugged", True),
        "power": lambda: rack.lose_power(board),
        "trigger": lambda: rack.cut_trigger(1 + board % 2),
        "stop input": lambda: rack.boards[board].set_stop_pin(True),
        "lost steps": lambda: rack.boards[board].lose_steps(0.01),
        "dead sense": lambda: pickups.sense_gains.put(coil, 0),
        "reversed sense": lambda: pickups.sense_gains.put(coil, -1),
        "swapped sense": lambda: pickups.sense_inputs.reverse(),
        "clipped sense": lambda: pickups.sense_limits_v.put(coil, 0.3),
        "hot": lambda: setattr(thermometer, "measure", lambda: [25, 90, 25]),
        "loose sensor": lambda: setattr(thermometer, "measure", lambda: [np.nan, 25, 25]),
        "thermometer gone": lambda: setattr(thermometer, draw.choice(["is_unplugged", "is_deaf"]), True),
        "switch gone": lambda: setattr(switch, draw.choice(["is_unplugged", "is_deaf", "is_mute"]), True),
        "switch tripped": lambda: setattr(switch, "is_tripped", True),
        "pin shorted": lambda: rack.boards[0].shorted_pins.update(DIO7_P=True),
    }
    name = draw.choice(list(faults))
    faults[name]()
    return name


@pytest.mark.parametrize("seed", range(12))
def test_random_faults_end_with_everything_off_or_with_the_warning(seed, racks, monkeypatch):
    draw, thrown = random.Random(seed), []
    monkeypatch.setattr("scanner_drivers.red_pitaya.digitizer._EMERGENCY_S", 0.5)
    interlock = config.load("rack").interlock
    quick = {
        f"interlock.{table}": [
            entry.model_dump(exclude_none=True) | {"timeout_s": 0.5} for entry in getattr(interlock, table)
        ]
        for table in ("switches", "thermometers")
    }
    quick |= {"digitizer.timeout_s": 1.5, "digitizer.stop_input": True, "interlock.poll_s": 0.02}
    # Moments are counted in the boards' commands, so that they cover the bursts, the scan and the way down.
    moments, count = sorted(draw.randrange(1500) for _ in range(draw.choice([1, 1, 2]))), 0

    def counting(execute):
        def run(line):
            nonlocal count
            count += 1
            while moments and count > moments[0]:
                del moments[0]
                thrown.append(throw_fault(racks[0], draw))
            return execute(line)

        return run

    failure = None
    with Runner(rack_settings(quick), images=False) as runner:
        runner.connect()
        if seed % 2:
            runner.sweep_offsets(np.array([[0.002, 0.001, 0.003], [-0.001, 0.002, 0]]))
        for board in racks[0].boards:
            board.execute = counting(board.execute)
        deadline = time.monotonic() + 60
        try:
            while not thrown or moments:
                assert time.monotonic() < deadline
                runner.capture(30)
        except DigitizerError as error:
            failure = error
    rack, warning = racks[0], runner.status.drive_warning
    reachable = [server.board for server in rack.servers if not server.is_unplugged]
    is_safe = all(is_silent(board) for board in rack.boards) and not rack.switches[0].has_mains
    story = thrown, failure, warning
    assert is_safe or (STILL_ON in warning and runner.status.drive is DriveState.UNKNOWN), story
    assert all(is_silent(board) for board in reachable), story
    assert not rack.switches[0].has_mains or "switch gone" in thrown, story
    assert rack.coils.highest < 1.2, story


EXAMPLES = re.findall(
    r"```toml\n(.*?)```", (Path(__file__).parents[3] / "docs/rack.md").read_text("utf-8"), re.S
)


@pytest.mark.parametrize("index", range(len(EXAMPLES)))
def test_each_rig_of_the_manual_is_regulated_on_the_emulator(index, tmp_path, racks):
    (tmp_path / "rig.toml").write_text(EXAMPLES[index].replace('"redpitaya"', '"simulated-rack"'), "utf-8")
    quick = {"simulator.phantom": "points", "digitizer.ramp_s": 0.005, "digitizer.timeout_s": 30}
    with Runner(config.change(config.load(tmp_path / "rig.toml"), quick), images=False) as runner:
        drive = runner.capture(1)[0].drive
    own = drive.target_t != 0
    assert np.abs(drive.mean_t[own] / drive.target_t[own] - 1).max() < 0.005
