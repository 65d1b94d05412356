"""The stop and trigger inputs, and the server's habits between one client and the next."""

from contextlib import closing

import pytest

from scanner_drivers.digitizer import DigitizerError, DriveState
from scanner_drivers.red_pitaya.board import Board
from scanner_drivers.red_pitaya.cluster import rescue
from scanner_drivers.simulation.red_pitaya_board import AMPLITUDE, EmulatedBoard
from tests.support.benches import DRIVE, RedPitayaBench, read_until_fault, take, true_number, wait_until


@pytest.fixture
def bench():
    with RedPitayaBench() as bench:
        yield bench


def amplitudes_set(bench):
    """A list that gains every amplitude that the board is given from now on."""
    seen = []
    bench.wrap(
        bench.board, "execute", lambda reply: seen.append(bench.board.number(AMPLITUDE, 0, 0)) or reply
    )
    return seen


def test_the_emulator_has_the_boards_dangerous_habits():
    now_s = [1.0]
    board = EmulatedBoard(lambda: now_s[0])

    def send(*lines):
        return [board.execute(f"RP:{line}") for line in lines][-1]

    send("DAC:CH0:RAMP:EN ON", "INSTANTRESET:MODE ON", "TRIG:MODE EXTERNAL", "MODE ACQUISITION")
    board.set_stop_pin(True)
    now_s[0] += 2
    assert send("DAC:CH0:COMP0:AMP 0.5", "INSTANTRESET:TRIGGERED?") == "0"
    assert (board.outputs_v(), send("TRIG?")) == ((0.5, 0), '"OFF"')
    board.set_stop_pin(False)
    assert board.outputs_v() == (0, 0)

    board.set_trigger_pin(True)
    now_s[0] += 2
    assert send("TRIG OFF", "TRIG:ALIVE OFF", "TRIG:ALIVE?") == '"ON"'
    assert board.outputs_v() == (0.5, 0)
    board.set_trigger_pin(False)
    assert board.kept_s == 2
    send("TRIG:ALIVE OFF")
    assert board.kept_s == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pin", "changes", "complaint"),
    [
        ("set_stop_pin", {"stop_input": True}, r"DIO3_P\) is high"),
        ("set_trigger_pin", {"trigger": "external"}, "keep DIO0_P low"),
    ],
)
def test_no_level_is_set_while_an_input_is_already_high(bench, pin, changes, complaint):
    digitizer = bench.digitizer(outputs=DRIVE, ramp_s=0.001, **changes)
    digitizer.open()
    getattr(bench.board, pin)(True)
    seen = amplitudes_set(bench)
    with pytest.raises(DigitizerError, match=f"{complaint}.*The drive is off"):
        digitizer.start()
    assert (set(seen), bench.board.cuts) == ({0}, 0)


def test_a_stop_input_that_is_not_in_use_may_be_high(bench):
    bench.board.set_stop_pin(True)
    digitizer = bench.digitizer()
    device = digitizer.open()
    digitizer.start(1)
    assert true_number(take(digitizer, 1)[0], device) == 0


@pytest.mark.slow
def test_a_stop_input_that_rises_before_the_external_trigger_ends_the_run(bench):
    digitizer = bench.digitizer(outputs=DRIVE, trigger="external", stop_input=True, timeout_s=3600)
    digitizer.open()
    digitizer.start()
    bench.board.set_stop_pin(True)
    assert "DIO3_P" in str(read_until_fault(digitizer)[0])
    assert bench.board.outputs_v() == (0, 0)


def test_each_external_trigger_gives_new_frames_and_one_left_high_gives_none(bench):
    digitizer = bench.digitizer(trigger="external")
    device = digitizer.open()
    for _ in range(2):
        bench.board.set_trigger_pin(False)
        digitizer.start(2)
        assert (digitizer.read(0.01), bench.server._inputs.write_pointer()) == (None, 0)
        bench.board.set_trigger_pin(True)
        assert [true_number(frame, device) for frame in take(digitizer, 2)] == [0, 1]
        digitizer.stop()
    with pytest.raises(DigitizerError, match="old samples would pass as new"):
        digitizer.start()


def test_a_sample_count_that_does_not_restart_is_refused(bench):
    digitizer = bench.digitizer()
    digitizer.open()
    bench.board.actions["RP:ADC:WP"] = lambda _: "4096"
    with pytest.raises(DigitizerError, match="has not reset its sample count"):
        digitizer.start()


def test_replies_to_an_evicted_client_are_not_taken_for_ours(bench):
    ports = tuple(bench.ports())
    with closing(Board("127.0.0.1", ports, 30)) as other:
        other.command("RP:MODE ACQUISITION", "RP:DAC:CH1:OFF 0.3")
        other.command("RP:ADC:DATA:PIPELINED? 0,8,8")  # With the trigger off, the server is now deaf.
        other.commands.send(b"RP:ADC:WP?\n*IDN?\nRP:TRIG?\nRP:DAC:RAMP:STATUS?\n")
        replies, reply = [], bench.server._reply
        bench.patch(bench.server, "_reply", lambda link, text: (replies.append(text), reply(link, text)))
        rescue("127.0.0.1", ports, 30)
    assert (replies[0], replies[2]) == ("0", '"OFF"')
    assert bench.board.outputs_v() == (0, 0)


@pytest.mark.slow
def test_closing_waits_for_the_server_so_that_the_next_connection_is_kept(bench, monkeypatch):
    monkeypatch.setattr("scanner_drivers.red_pitaya.board._CLEAN_UP_S", 30)
    bench.server.clean_up_s = 0.2
    for _ in range(2):
        digitizer = bench.digitizer()
        digitizer.open()
        digitizer.close()
    assert bench.server.dropped == 0


@pytest.mark.slow
@pytest.mark.parametrize("way", ["open", "rescue"])
def test_a_connection_that_is_dropped_at_once_is_made_again(bench, way):
    bench.server.clean_up_s = 30
    other = Board("127.0.0.1", tuple(bench.ports()), 30)
    other.command("RP:DAC:CH1:OFF 0.3", "RP:DAC:CH0:COMP0:AMP 0.5")
    other.commands.end_sending()
    wait_until(lambda: bench.board.number(AMPLITUDE, 0, 0) == 0)
    other.drop()
    if way == "open":
        digitizer = bench.digitizer()
        device = digitizer.open()
        digitizer.start(1)
        assert true_number(take(digitizer, 1)[0], device) == 0
    else:
        rescue("127.0.0.1", tuple(bench.ports()), 30)
    bench.server.clean_up_s = 0
    assert (bench.server.dropped, bench.board.outputs_v()) == (1, (0, 0))


@pytest.mark.slow
def test_the_drive_state_follows_a_run(bench):
    digitizer, states = bench.digitizer(outputs=DRIVE, ramp_s=0.02), []
    digitizer.watch_drive(lambda state: states.append((state, bench.board.outputs_v()[0])))
    digitizer.open()
    digitizer.start()
    take(digitizer, 1)
    digitizer.stop()
    assert [state for state, _ in states] == ["off", "ramping", "on", "ramping", "off"]
    assert [volts for _, volts in states] == pytest.approx([0, 0, 0.6, 0.6, 0], abs=1e-4)
    assert all(isinstance(state, DriveState) for state, _ in states)
