"""What the loop may expect of every driver."""

import threading
import time

import numpy as np
import pytest

from scanner_drivers.digitizer import DigitizerError, Fault, Interruptible
from tests.support.benches import BENCHES, SCANNER, ToneSource, read_until_fault, take, true_number

pytestmark = pytest.mark.slow


@pytest.fixture(params=BENCHES)
def bench(request):
    threads = set(threading.enumerate())
    with BENCHES[request.param]() as bench:
        yield bench
    assert set(threading.enumerate()) <= threads


def test_frames_are_whole_in_order_and_the_callers_to_keep(bench):
    digitizer = bench.digitizer()
    device = digitizer.open()
    assert device.simulated
    assert digitizer.read(0.01) is None
    before_s = time.perf_counter()
    digitizer.start()
    frames = take(digitizer, 150)
    digitizer.stop()
    assert [frame.number for frame in frames] == list(range(150))
    assert [true_number(frame, device) for frame in frames] == [number % 100 for number in range(150)]
    for frame in frames:
        samples = frame.samples
        assert (samples.dtype, samples.shape) == (np.int16, SCANNER.frame_shape)
        assert samples.flags.c_contiguous
        assert samples.flags.aligned
        assert before_s < frame.received_s < time.perf_counter()
        assert abs(frame.timestamp_s - time.time()) < 600
        assert not frame.clipped
    assert (np.diff([frame.timestamp_s for frame in frames]) >= 0).all()


def test_a_run_has_the_frames_asked_for_and_numbers_go_on(bench):
    digitizer = bench.digitizer()
    digitizer.open()
    numbers = []
    for count in (1, 0, 5, 1):
        digitizer.start(count)
        numbers += [frame.number for frame in take(digitizer, count)]
        assert digitizer.read(0.05) is None
        digitizer.stop()
    assert numbers == list(range(7))


@pytest.mark.parametrize("stops", [True, False])
def test_no_frame_of_an_earlier_run_follows(bench, stops):
    digitizer = bench.digitizer()
    device = digitizer.open()
    bench.source.gain = 0
    digitizer.start()
    take(digitizer, 3)
    if stops:
        digitizer.stop()
        assert digitizer.read(0.05) is None
    else:
        digitizer.start(0)
    time.sleep(0.05)
    bench.source.gain = 1
    digitizer.start()
    first, second = (true_number(frame, device) for frame in take(digitizer, 2))
    assert second == (first + 1) % 100


def test_stop_and_close_are_harmless_at_any_time_and_it_opens_again(bench):
    digitizer = bench.digitizer()
    for _ in range(2):
        digitizer.stop()
        digitizer.close()
        device = digitizer.open()
        digitizer.stop()
        digitizer.start()
        true_number(take(digitizer, 1)[0], device)
        digitizer.close()
        digitizer.close()


def test_clipping_shows(bench):
    bench.source.gain = 20
    digitizer = bench.digitizer()
    digitizer.open()
    digitizer.start(1)
    (frame,) = take(digitizer, 1)
    assert frame.clipped or (frame.clipped is None and frame.samples.max() == 32767)


@pytest.mark.parametrize("name", BENCHES)
def test_frame_numbers_give_the_step_of_a_sweep(name):
    trajectory = {
        "kind": "travelling-wave",
        "wave_frequency_hz": 1e3,
        "sweep_frequency_hz": 16.5e3,
        "slices": 5,
    }
    scanner = SCANNER.replace(samples=5000, trajectory=trajectory)
    with BENCHES[name](ToneSource(scanner), paced=True) as bench:
        digitizer = bench.digitizer()
        device = digitizer.open()
        for _ in range(2):
            digitizer.start(3)
            for _ in range(3):
                (frame,) = take(digitizer, 1)
                assert frame.number % 5 == true_number(frame, device, scanner) % 5
                time.sleep(0.007)
            digitizer.stop()


def test_a_device_at_another_rate_is_refused(bench):
    if hasattr(bench, "board") or hasattr(bench, "card"):
        bench.changed_frame_size()
        scanner = SCANNER
    else:
        scanner = SCANNER.replace(sample_rate_hz=5e6)
    digitizer = bench.settings().create(scanner)
    with pytest.raises(DigitizerError) as caught:
        digitizer.open()
    digitizer.close()
    assert caught.value.fault is Fault.WRONG_SIZE


def test_a_missing_device_is_unreachable(bench):
    digitizer = bench.digitizer(timeout_s=0.3)
    bench.switch_off()
    for tap in bench.taps:
        tap.close()
    with pytest.raises(DigitizerError) as caught:
        digitizer.open()
    assert caught.value.fault is Fault.UNREACHABLE


@pytest.mark.parametrize("name", ["zeromq", "vicp", "redpitaya"])
def test_another_thread_can_call_off_a_wait(name):
    with BENCHES[name]() as bench:
        digitizer = bench.digitizer(timeout_s=3600)
        assert isinstance(digitizer, Interruptible)
        bench.silence()
        timer = threading.Timer(0.1, digitizer.interrupt)
        timer.start()
        with pytest.raises(DigitizerError, match="called off"):
            digitizer.open()
        timer.join()
        digitizer.close()
        bench.repair()
        digitizer.open()
        digitizer.start()
        digitizer.interrupt()
        assert "called off" in str(read_until_fault(digitizer)[0])
