"""Digitizers under the real loop and the real command line."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import config
from app.command_line import execute
from app.loop import Phase, Runner
from app.workflows.recording.recorder import Recorder
from recon.files import open_scan
from scanner_drivers.digitizer import Device
from scanner_drivers.simulation.lecroy_scope import EmulatedScope
from scanner_drivers.simulation.settings import SimulatorSettings
from scanner_drivers.simulation.source import create_source
from tests.support.benches import (
    BENCHES,
    DRIVE,
    SCANNER,
    RedPitayaBench,
    loop_settings,
    true_number,
    wait_until,
)

pytestmark = pytest.mark.slow

COLD_S = 300
POINTS = [(0.006, -0.003, 0.0, 1.0), (-0.005, 0.007, 0.0, 0.5)]
IMAGED = SCANNER.replace(samples=1632, receiver={"channels": 2}, trigger_s=20.4 / 2.5e6)


def finish(runner):
    assert runner.wait(COLD_S)
    assert runner.status.error is None


def phantom():
    """Strong feedthrough and dirt, which cancel only if every frame is put back on time."""
    simulator = SimulatorSettings(phantom="points", points=POINTS, drift=0, noise_v=1e-5, background=3)
    return create_source(IMAGED, simulator)


def image_through(name):
    with BENCHES[name](phantom()) as bench, Runner(loop_settings(bench.settings(), IMAGED)) as runner:
        bench.source.empty = True
        runner.take_background()
        finish(runner)
        bench.source.empty = False
        runner.start(3)
        finish(runner)
        return runner.latest


@pytest.fixture(scope="module")
def reference():
    snapshot = image_through("zeromq")
    z, y, x = np.unravel_index(snapshot.image.argmax(), snapshot.image.shape)
    found_m = snapshot.grid.positions().reshape(*snapshot.image.shape, 3)[z, y, x]
    assert np.linalg.norm(found_m - POINTS[0][:3]) < 1e-3
    return snapshot.image


@pytest.mark.parametrize("name", ["vicp", "usbtmc", "redpitaya", "ni"])
def test_the_same_phantom_gives_the_same_image(name, reference):
    assert np.abs(image_through(name).image - reference).max() < 0.005 * reference.max()


def test_and_so_does_a_saved_trace(tmp_path, reference):
    source = phantom()
    render = source.render

    def three_backgrounds_first(number, delay_s):
        source.empty = number < 3
        return render(number, delay_s)

    source.render = three_backgrounds_first
    scope = EmulatedScope(source, paced=False)
    scope.execute(b"TDIV 1E-4;TRDL -5E-4;C1:TRLV 1;SEQ ON,5;ARM")
    for channel in (1, 2):
        reply = b"".join(scope.execute(b"C%d:WF?" % channel))
        (tmp_path / f"C{channel}scan.trc").write_bytes(reply[reply.index(b"#") : -1])
    config.save(loop_settings(scanner=IMAGED), tmp_path / "scanner.toml")
    options = ["--config", str(tmp_path / "scanner.toml"), "--set", "recon.files.background_frames=[0,1,2]"]
    assert execute(["recon", str(tmp_path / "C1scan.trc"), *options, "-o", str(tmp_path / "out.npy")]) == 0
    images = np.load(tmp_path / "out.npy")
    assert len(images) == 2
    assert np.abs(images - reference).max() < 0.005 * reference.max()


def recorded_numbers(path):
    """Fails unless every frame in the file is whole."""
    with open_scan(path) as scan:
        device = Device("", tuple(scan.scanner.receiver.gains))
        frames = [scan.frame(index) for index in np.flatnonzero(~scan.is_background)]
        return [true_number(frame, device) for frame in frames]


@pytest.mark.parametrize("name", BENCHES)
def test_faults_are_named_the_recording_is_whole_and_start_reconnects(name, tmp_path):
    with BENCHES[name](paced=True) as bench, Runner(loop_settings(bench.settings())) as runner:
        runner.single()
        finish(runner)
        before = runner.tally.acquired.count
        recorder = Recorder(runner)
        recording = recorder.start(tmp_path / "scan.mdf")
        for fault, state in (
            ("close_in_mid_frame", "disconnected"),
            ("garbage", "bad data"),
            ("restart", "disconnected"),
        ):
            count = runner.tally.acquired.count
            runner.start()
            wait_until(lambda count=count: runner.tally.acquired.count > count + 5)
            getattr(bench, fault)()
            assert runner.wait(COLD_S)
            assert (runner.status.phase, runner.status.state_name) == (Phase.FAULT, state)
            bench.repair()
        runner.start(2)
        finish(runner)
        recorder.close()
    assert not recording.failure
    numbers = [number for path in tmp_path.glob("scan*.mdf") for number in recorded_numbers(path)]
    assert len(numbers) == runner.tally.acquired.count - before


def test_stop_and_an_error_ramp_down_and_only_start_drives_again():
    def fail(snapshot):
        raise RuntimeError("a defect in the reconstruction")

    with RedPitayaBench(paced=True) as bench:
        board = bench.board
        with Runner(loop_settings(bench.settings(outputs=DRIVE, ramp_s=0.02))) as runner:
            runner.single()
            finish(runner)
            for end in (runner.stop, lambda: runner.add_image_sink(fail)):
                assert (board.outputs_v(), board.triggered_s) == ((0, 0), None)
                runner.start()
                wait_until(lambda: board.outputs_v()[0] > 0.59)
                end()
                assert runner.wait(COLD_S)
            assert runner.status.phase is Phase.FAULT
            runner.apply(config.change(runner.settings, {"digitizer.ramp_s": 0.03}))
            assert runner.wait(COLD_S)
            assert (board.outputs_v(), board.triggered_s, board.cuts) == ((0, 0), None, 0)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends no such signals")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ramps_down_even_when_it_comes_twice(ending, tmp_path):
    with RedPitayaBench(paced=True) as bench:
        board = bench.board
        config.save(loop_settings(bench.settings(outputs=DRIVE, ramp_s=0.3)), tmp_path / "scanner.toml")
        command = [sys.executable, "-m", "app", "run", "--config", tmp_path / "scanner.toml"]
        # A shell's background job would hand down an ignored SIGINT.
        with subprocess.Popen(
            command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        ) as app:
            try:
                wait_until(lambda: board.outputs_v()[0] > 0.59 or app.poll() is not None, COLD_S)
                assert app.poll() is None
                app.send_signal(ending)
                wait_until(lambda: board.outputs_v()[0] < 0.55)
                app.send_signal(ending)
                app.wait(COLD_S)
            finally:
                app.kill()
        wait_until(lambda: board.triggered_s is None)
        assert (board.outputs_v(), board.cuts) == ((0, 0), 0)
