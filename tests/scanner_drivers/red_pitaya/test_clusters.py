"""Several boards as one digitizer."""

from functools import partial

import pytest

from scanner_drivers.digitizer import STILL_ON, DigitizerError, DriveState, Fault
from scanner_drivers.red_pitaya.cluster import rescue_all
from scanner_drivers.supervisor import Supervisor
from tests.support.benches import read_until_fault, take, wait_until
from tests.support.racks import RackBench, is_silent

pytestmark = pytest.mark.slow
OPEN_LOOP = {"digitizer.regulation.mode": "off"}


@pytest.mark.parametrize("way", ["sata", "wire"])
def test_all_boards_run_on_the_masters_trigger_and_ramp_down(way):
    with RackBench({**OPEN_LOOP, "digitizer.follower_trigger": way}) as bench:
        bench.digitizer.start(3)
        assert [frame.number for frame in take(bench.digitizer, 3)] == [0, 1, 2]
        assert len({board.triggered_s for board in bench.rack.boards} - {None}) == 1
        assert all(any(board.outputs_v()) for board in bench.rack.boards)
        bench.digitizer.stop()
        assert all(
            is_silent(board) and not board.cuts and not board.triggered_s for board in bench.rack.boards
        )


def test_a_follower_without_trigger_is_named():
    with RackBench(OPEN_LOOP) as bench:
        bench.rack.cut_trigger(2)
        bench.digitizer.start()
        error, frames = read_until_fault(bench.digitizer)
        assert (error.fault, frames) == (Fault.NO_TRIGGER, [])
        assert f":{bench.rack.options.followers[1].port} gets no trigger" in str(error)
        assert all(is_silent(board) for board in bench.rack.boards)


def test_a_follower_on_its_own_clock_is_named():
    with RackBench({**OPEN_LOOP, "simulator.paced": False}) as bench:
        bench.rack.boards[1].clock_error = 0.02
        bench.digitizer.start()
        error, _ = read_until_fault(bench.digitizer)
        assert f":{bench.rack.options.followers[0].port} is" in str(error)
        assert "out of step" in str(error)


def test_the_stop_input_of_one_board_stops_all():
    with RackBench({**OPEN_LOOP, "digitizer.stop_input": True}) as bench:
        bench.digitizer.start()
        take(bench.digitizer, 1)
        bench.rack.boards[2].set_stop_pin(True)
        assert "stop input" in str(read_until_fault(bench.digitizer)[0])
        assert all(is_silent(board) for board in bench.rack.boards)


@pytest.mark.parametrize("lost", [0, 1])
def test_a_board_that_cannot_be_reached_is_warned_of_and_the_others_ramp_down(lost):
    with RackBench({**OPEN_LOOP, "digitizer.timeout_s": 1.5}) as bench:
        states = []
        bench.digitizer.watch_drive(states.append)
        bench.digitizer.start()
        take(bench.digitizer, 1)
        bench.rack.servers[lost].is_unplugged = True
        assert STILL_ON in str(read_until_fault(bench.digitizer)[0])
        assert states[-1] is DriveState.UNKNOWN
        others = [board for index, board in enumerate(bench.rack.boards) if index != lost]
        assert all(is_silent(board) and not board.cuts for board in others)


def test_the_supervisor_reaches_each_board_although_the_master_is_gone():
    with RackBench(OPEN_LOOP) as bench:
        bench.digitizer.start()
        take(bench.digitizer, 1)
        bench.rack.servers[0].is_unplugged = True
        states = []
        supervisor = Supervisor(partial(rescue_all, bench.rack.options.addresses, 1.0), states.append)
        bench.callback(supervisor.close)
        supervisor.arm()
        supervisor.expect_stop()
        wait_until(lambda: states and all(is_silent(board) for board in bench.rack.boards[1:]))
        assert states[0] is DriveState.UNKNOWN
        bench.rack.servers[0].is_unplugged = False
        wait_until(lambda: states[-1] is DriveState.OFF)
        assert is_silent(bench.rack.boards[0])
        with pytest.raises(DigitizerError):
            bench.digitizer.stop()
