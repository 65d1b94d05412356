import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from pydantic import ValidationError

from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.board import Board
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from scanner_drivers.simulation.red_pitaya_board import AMPLITUDE, OFFSET
from tests.support.benches import DRIVE, RedPitayaBench, read_until_fault, take, true_number, wait_until

pytestmark = pytest.mark.slow

PEAKS_V = pytest.approx((0.6, 0.0), abs=1e-4)


@pytest.fixture
def bench():
    children = psutil.Process().children()
    with RedPitayaBench() as bench:
        yield bench
    assert psutil.Process().children() == children


def driving(bench, **changes):
    digitizer = bench.digitizer(**{"outputs": DRIVE, "ramp_s": 0.03, **changes})
    device = digitizer.open()
    assert bench.board.outputs_v() == (0, 0)
    digitizer.start()
    true_number(take(digitizer, 1)[0], device)  # At full strength: the ramp's frames are left out.
    assert bench.board.outputs_v() == PEAKS_V
    return digitizer


def is_off(board):
    levels = [value for (name, _), value in list(board.values.items()) if name in (AMPLITUDE, OFFSET)]
    return board.triggered_s is None and not any(levels)


def sines(*amplitudes):
    return [{"drive": 1, "amplitude_v": amplitude} for amplitude in amplitudes]


@pytest.mark.parametrize(
    ("output", "complaint"),
    [
        ({"limit_v": 0.5, "sines": sines(0.501)}, "0.501 V, over limit_v 0.5"),
        ({"limit_v": 0.5, "sines": sines(0.2, 0.2, 0.2)}, "0.6 V, over limit_v 0.5"),
        ({"limit_v": 0.5, "sines": sines(0.4), "offset_v": -0.2}, "0.6 V, over limit_v 0.5"),
        ({"limit_v": 0.9, "sine_limit_v": 0.3, "sines": sines(0.1, 0.4)}, "0.4 is over sine_limit_v 0.3"),
        ({"limit_v": 0.5, "sines": sines(0.7, -0.4)}, "greater than or equal to 0"),
        ({"limit_v": 0.5, "sines": sines(float("nan"))}, "finite"),
        ({"limit_v": 1.5, "sines": sines(1.2)}, "less than or equal to 1"),
        ({"sines": sines(0.1)}, "limit_v"),
    ],
)
def test_amplitudes_past_the_limits_are_refused(output, complaint):
    with pytest.raises(ValidationError, match=complaint):
        RedPitayaSettings(host="127.0.0.1", outputs=[output])


def test_amplitudes_at_the_limit_are_taken_as_they_are():
    settings = RedPitayaSettings(host="127.0.0.1", outputs=[{"limit_v": 0.3, "sines": sines(0.1, 0.2)}])
    assert [sine.amplitude_v for sine in settings.outputs[0].sines] == [0.1, 0.2]


@pytest.mark.parametrize(("entry", "value"), [("LIMit:UPper", 0.55), ("LIMit:LOWer", -0.3), ("SCAle", 1.8)])
def test_what_the_board_would_clip_is_refused(bench, entry, value):
    bench.board.values[f"RP:CALib:DAC:CHannel#:{entry}", (0,)] = value
    with pytest.raises(DigitizerError, match=r"OUT1 would run from -0\.4 to 0\.6 V"):
        bench.digitizer(outputs=DRIVE).open()
    assert is_off(bench.board)


def test_the_waveforms_are_those_of_the_scanner(bench):
    second = {"limit_v": 0.3, "sines": [{"drive": 2, "amplitude_v": 0.25, "phase_rad": -1.0}]}
    digitizer = bench.digitizer(outputs=[*DRIVE, second], ramp_s=0.02)
    digitizer.open()
    digitizer.start()
    take(digitizer, 1)
    queries = [f"RP:DAC:CH{output}:COMP0:{name}?" for output in (0, 1) for name in ("FREQ", "PHA", "AMP")]
    assert [float(bench.board.execute(query)) for query in queries] == pytest.approx(
        [2.5e6 / 102, 0, 0.5, 2.5e6 / 96, 5.283185, 0.25], abs=2e-5
    )


def test_stop_close_and_the_last_frame_ramp_down(bench):
    digitizer = driving(bench)
    digitizer.stop()
    assert is_off(bench.board)

    digitizer.start(1)
    take(digitizer, 1)
    assert digitizer.read(0) is None
    assert is_off(bench.board)

    digitizer.start()
    digitizer.stop()  # During the rise.
    assert is_off(bench.board)

    digitizer.start()
    take(digitizer, 1)
    digitizer.interrupt()
    digitizer.close()
    assert is_off(bench.board)
    assert bench.board.cuts == 0


@pytest.mark.parametrize("fault", ["garbage", "close_in_mid_frame", "wrong_length"])
def test_a_fault_ramps_down_before_it_is_raised(bench, fault):
    digitizer = driving(bench)
    getattr(bench, fault)()
    error, _ = read_until_fault(digitizer)
    assert str(error).endswith("The drive is off.")
    assert is_off(bench.board)
    assert bench.board.cuts == 0
    with pytest.raises(DigitizerError, match="not connected"):
        digitizer.start()


def test_a_lost_command_connection_is_replaced_to_zero_the_outputs(bench):
    digitizer = driving(bench)
    bench.taps[0].cut_after = 0
    error, _ = read_until_fault(digitizer)
    assert error.fault is Fault.DISCONNECTED
    assert is_off(bench.board)


def test_a_pulled_cable_is_not_called_safe_and_the_next_connection_zeroes(bench, caplog):
    digitizer = driving(bench, timeout_s=1.0)
    bench.silence()
    error, _ = read_until_fault(digitizer)
    assert "THE DRIVE MAY STILL BE ON" in str(error)
    assert "THE DRIVE MAY STILL BE ON" in caplog.text
    assert bench.board.outputs_v() == PEAKS_V
    digitizer.close()
    bench.repair()
    bench.digitizer(outputs=DRIVE).open()
    assert is_off(bench.board)


def test_the_stop_input_ends_the_run(bench):
    digitizer = driving(bench, stop_input=True)
    bench.board.set_stop_pin(True)
    assert "DIO3_P" in str(read_until_fault(digitizer)[0])
    assert is_off(bench.board)


def test_nothing_is_driven_without_the_supervisor(bench):
    before = set(psutil.Process().children())
    digitizer = driving(bench)
    (supervisor,) = set(psutil.Process().children()) - before
    supervisor.kill()
    assert "guards the drive" in str(read_until_fault(digitizer)[0])
    assert is_off(bench.board)
    assert bench.board.cuts == 0


def test_what_another_client_left_on_is_zeroed_on_connecting(bench):
    other = Board("127.0.0.1", tuple(bench.ports()), 30)
    other.command("RP:MODE ACQUISITION", "RP:DAC:CH1:OFF 0.3", "RP:DAC:CH0:COMP1:AMP 0.5", "RP:TRIG ON")
    other.close()
    wait_until(lambda: bench.board.outputs_v() == (0, 0.3))
    bench.digitizer().open()
    assert is_off(bench.board)


def test_a_port_check_does_not_lock_the_board(bench):
    socket.create_connection(("127.0.0.1", bench.port)).close()
    digitizer = bench.digitizer(port=bench.port, data_port=None)
    device = digitizer.open()
    digitizer.start(1)
    assert true_number(take(digitizer, 1)[0], device) == 0


APP = """
import sys
from recon.scanner import Scanner
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from scanner_drivers import supervisor
supervisor.PATIENCE_S = float(sys.argv[3])
scanner = Scanner.model_validate_json(sys.argv[2])
digitizer = RedPitayaSettings.model_validate_json(sys.argv[1]).create(scanner)
digitizer.open()
digitizer.start()
while True:
    digitizer.read(0.1)
"""


def start_app(bench, frozen_s):
    settings = bench.settings(outputs=DRIVE, ramp_s=0.02)
    arguments = settings.model_dump_json(), bench.scanner.model_dump_json(), str(frozen_s)
    return subprocess.Popen([sys.executable, "-c", APP, *arguments])


def test_the_supervisor_zeroes_the_outputs_of_a_frozen_app(bench):
    with start_app(bench, frozen_s=1) as app:
        try:
            wait_until(lambda: bench.board.outputs_v() == PEAKS_V)
            psutil.Process(app.pid).suspend()
            wait_until(lambda: is_off(bench.board))
        finally:
            app.kill()


def test_the_supervisor_zeroes_the_outputs_of_a_killed_app(bench):
    with start_app(bench, frozen_s=3600) as app:
        try:
            wait_until(lambda: bench.board.outputs_v() == PEAKS_V)
            (supervisor,) = psutil.Process(app.pid).children()
            if sys.platform != "win32":
                supervisor.send_signal(signal.SIGTERM)
                time.sleep(0.05)
        finally:
            app.kill()
    wait_until(lambda: is_off(bench.board))
    wait_until(lambda: not supervisor.is_running() or supervisor.status() == psutil.STATUS_ZOMBIE)
