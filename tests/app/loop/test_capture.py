import threading

import pytest

from app.loop import DriveState, Phase, Runner, source
from recon.core.errors import InputError
from recon.core.progress import Cancelled
from scanner_drivers.digitizer import DigitizerError, EndOfFrames, Fault
from tests.support.calibration import ToneBore, small_settings


@pytest.fixture
def bore(monkeypatch):
    made = ToneBore(small_settings().scanner)
    made.empty = True
    monkeypatch.setattr(source, "create_digitizer", lambda settings: made)
    return made


@pytest.fixture
def runner(bore):
    with Runner(small_settings(), images=False) as made:
        yield made


@pytest.mark.slow
def test_a_capture_gives_its_frames_counts_gaps_and_ends_with_the_drive_off(runner, bore):
    bore.loses, seen = lambda number: number == 2, []
    runner.add_frame_sink(lambda frame, settings: seen.append((frame.number, runner.status.drive)))
    assert [frame.number for frame in runner.capture(4)] == [1, 2, 4, 5]
    assert seen == [(number, DriveState.ON) for number in (1, 2, 4, 5)]
    assert (runner.tally.lost, runner.latest, runner.status.progress) == (1, None, None)
    assert (bore.running, runner.status.drive) == (False, DriveState.OFF)


def test_connecting_starts_nothing_and_one_thread_makes_all_calls(runner, bore):
    threads = []
    bore.place_sample = lambda position_m: threads.append(threading.current_thread().name)
    assert runner.connect().name == "tones"
    runner.place_sample((0, 0, 0))
    assert (threads, bore.number) == (["acquisition"], 0)
    assert runner.settings.scanner.receiver.gains.tolist() == [1e-4] * 2


@pytest.mark.parametrize(
    ("error", "raised"),
    [(DigitizerError(Fault.SILENT, "silent"), DigitizerError), (EndOfFrames(), InputError)],
)
def test_a_capture_that_ends_early_raises(runner, bore, error, raised):
    def read(timeout_s):
        raise error

    bore.read = read
    with pytest.raises(raised):
        runner.capture(2)
    assert not bore.running


@pytest.mark.parametrize("by_check", [True, False])
def test_a_capture_can_be_stopped_while_no_frame_comes(runner, bore, by_check):
    def check():
        if runner.status.phase is Phase.CAPTURING:
            if by_check:
                raise Cancelled
            runner.stop()

    bore.read = lambda timeout_s: threading.Event().wait(0.001) or None
    with pytest.raises(Cancelled):
        runner.capture(2, check=check)
    assert runner.wait(60)
    assert not bore.running


def test_a_runner_without_images_refuses_to_start_and_a_closed_one_to_capture(runner):
    with pytest.raises(InputError, match="capture"):
        runner.start()
    runner.close()
    with pytest.raises(Cancelled):
        runner.capture(1)
