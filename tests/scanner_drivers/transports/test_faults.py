"""Every fault on every transport: a name, no broken frame, no spinning, and a way back."""

import time

import pytest

from scanner_drivers.digitizer import Fault
from tests.support.benches import BENCHES, read_until_fault, take, true_number

NAMES = {
    "no_trigger": Fault.NO_TRIGGER,
    "silence": Fault.SILENT,
    "close_in_mid_frame": Fault.DISCONNECTED,
    "restart": Fault.DISCONNECTED,
    "garbage": Fault.BAD_DATA,
    "wrong_length": Fault.BAD_DATA,
    "huge_length": Fault.BAD_DATA,
    "changed_frame_size": Fault.WRONG_SIZE,
}
EXCEPTIONS = {
    ("zeromq", "wrong_length"): Fault.WRONG_SIZE,
    ("zeromq", "huge_length"): Fault.DISCONNECTED,  # The library hangs up before it takes the memory.
    ("usbtmc", "huge_length"): Fault.SILENT,  # The library waits for the rest.
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", NAMES)
@pytest.mark.parametrize("name", BENCHES)
def test_fault(name, fault):
    expected = EXCEPTIONS.get((name, fault), NAMES[fault])
    waits = expected in (Fault.SILENT, Fault.NO_TRIGGER)
    with BENCHES[name]() as bench:
        digitizer = bench.digitizer(timeout_s=1.0) if waits else bench.digitizer()
        device = digitizer.open()
        digitizer.start()
        frames = take(digitizer, 3)

        getattr(bench, fault)()
        began_s, began_cpu_s = time.monotonic(), time.thread_time()
        error, late_frames = read_until_fault(digitizer)
        cpu_s, elapsed_s = time.thread_time() - began_cpu_s, time.monotonic() - began_s
        digitizer.close()
        assert error.fault is expected, error
        assert cpu_s < 0.3 + 0.2 * elapsed_s, "it spins while it waits"
        frames += late_frames
        assert [true_number(frame, device) for frame in frames] == [n % 100 for n in range(len(frames))]

        bench.repair()
        digitizer = bench.digitizer()
        device = digitizer.open()
        digitizer.start(2)
        first, second = (true_number(frame, device) for frame in take(digitizer, 2))
        assert second == (first + 1) % 100
