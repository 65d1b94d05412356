import json
import time

import numpy as np
import pytest
import zmq

from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.zeromq import client
from tests.support.benches import (
    PATIENCE_S,
    SCANNER,
    ToneSource,
    ZeroMqBench,
    read_until_fault,
    take,
    true_number,
    wait_until,
)


@pytest.mark.slow
@pytest.mark.parametrize("paced", [True, False])
def test_a_slow_client_loses_frames_only_if_the_scanner_is_paced(paced, monkeypatch):
    monkeypatch.setattr(client, "_BUFFER_S", 8 * SCANNER.interval_s)
    monkeypatch.setattr(client, "_MOST_UNPACED", 4)
    with ZeroMqBench(paced=paced) as bench:
        digitizer = bench.digitizer()
        device = digitizer.open()
        digitizer.start(20)
        wait_until(lambda: bench.server._number >= (50 if paced else 4))
        time.sleep(0.05)
        assert paced or bench.server._number == 4
        frames = take(digitizer, 20)
    numbers = [frame.number for frame in frames]
    assert [true_number(frame, device) for frame in frames] == [number % 100 for number in numbers]
    assert numbers[:8] == list(range(8))
    assert numbers[8] >= 50 if paced else numbers == list(range(20))


def test_a_paced_scanner_is_never_early():
    with ZeroMqBench(paced=True) as bench:
        digitizer = bench.digitizer()
        digitizer.open()
        began_s = time.perf_counter()
        digitizer.start(50)
        for count, frame in enumerate(take(digitizer, 50), start=1):
            assert frame.received_s - began_s >= count * SCANNER.interval_s


def test_large_frames_are_not_rewritten_while_held():
    scanner = SCANNER.replace(samples=100_001)
    with ZeroMqBench(ToneSource(scanner)) as bench:
        digitizer = bench.digitizer()
        device = digitizer.open()
        digitizer.start()
        assert [true_number(frame, device, scanner) for frame in take(digitizer, 12)] == list(range(12))


def test_a_second_program_may_look_but_not_take_a_run_away(monkeypatch):
    with ZeroMqBench() as bench:
        first, second = bench.digitizer(), bench.digitizer()
        first.open()
        first.start()
        frames = take(first, 2)
        monkeypatch.setattr(client, "_PROGRAM", "another")
        second.open()
        second.start()
        error, stolen = read_until_fault(second)
        assert (error.fault, stolen) == (Fault.REFUSED, [])
        assert [frame.number for frame in frames + take(first, 20)] == list(range(22))


def test_numbers_that_go_back_are_a_restart(monkeypatch):
    monkeypatch.setattr(client, "_MOST_UNPACED", 4)
    with ZeroMqBench() as bench:
        digitizer = bench.digitizer()
        digitizer.open()
        digitizer.start()
        take(digitizer, 1)
        wait_until(lambda: bench.server._number == 4)
        bench.server._number = 0
        assert read_until_fault(digitizer)[0].fault is Fault.RESTARTED


def test_another_version_is_refused():
    with ZeroMqBench() as bench:
        bench.server._description = bench.server._description.model_copy(update={"version": 2})
        with pytest.raises(DigitizerError, match="wire format 2"):
            bench.digitizer().open()


def test_the_wire_format_as_documented():
    with ZeroMqBench() as bench, zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE_S
        socket.connect(f"tcp://127.0.0.1:{bench.port}")
        socket.send(b"\x80\x04 not JSON")
        assert socket.recv_json()["fault"] == "bad data"
        socket.send_json({"type": "hello", "version": 1, "a later key": 0})
        expected = {"type": "device", "version": 1, "channels": 2, "samples": 4896, "sample_rate_hz": 2.5e6}
        assert expected.items() <= socket.recv_json().items()
        socket.send_json({"type": "start", "run": 7, "credit": 1, "empty": True})
        for number in range(2):
            header, payload = socket.recv_multipart()
            assert {"type": "frame", "run": 7, "number": number, "background": True}.items() <= json.loads(
                header
            ).items()
            np.testing.assert_array_equal(np.frombuffer(payload, "<i2"), bench.source.render(number).ravel())
            assert not socket.poll(30)
            socket.send_json({"type": "credit", "run": 7, "frames": 1})
