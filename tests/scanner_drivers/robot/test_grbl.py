import os
import select
import threading
from contextlib import closing

import numpy as np
import pytest
from pydantic import ValidationError

from recon.core.errors import InputError
from scanner_drivers.robot import grbl_link
from scanner_drivers.robot.grbl import GrblRobot
from scanner_drivers.robot.protocol import RobotError
from scanner_drivers.robot.settings import RobotSettings
from scanner_drivers.robot.workspace import check_workspace
from scanner_drivers.simulation.grbl_emulator import GrblController
from tests.support.calibration import STAGE, grbl, wait_for


def nothing():
    pass


@pytest.fixture
def stage():
    with grbl() as (controller, server, table):
        robots = []

        def robot(**changes):
            robots.append(GrblRobot(RobotSettings(**table | changes)))
            return robots[-1]

        yield controller, server, robot
        for one in robots:
            one.close()


def once_running(controller, server, act):
    """A check that acts in the middle of a move."""
    done = []

    def check():
        with server.lock:
            if controller.state == "Run" and not done:
                done.append(True)
                act()

    return check


def crawling(robot):
    """An open robot whose moves now take hours."""
    made = robot()
    made.open(nothing)
    made._settings = made._settings.replace(speed_m_per_s=1e-5)
    return made


@pytest.mark.slow
def test_the_exact_exchange(stage):
    controller, _, robot = stage
    made = robot(speed_m_per_s=0.5)
    made.open(nothing)
    made.move_to((0.001, 0.002, -0.00004), nothing)
    np.testing.assert_allclose(controller.position, [-52, -60.04, -99])
    made.park(nothing)
    places = [
        "X-50.0000 Y-60.0000 Z-20.0000",
        "X-50.0000 Y-60.0000 Z-100.0000",
        "X-52.0000 Y-60.0400 Z-99.0000",
    ]
    moves = [
        line for n in (0, 1, 2, 1, 0) for line in (f"G21 G90 G94 G53 G1 {places[n]} F30000.0", "G4 P0.01")
    ]
    assert controller.lines == ["$$", "$I", "$H", "$#", *moves]


@pytest.mark.slow
def test_work_offsets_and_reports_in_inches_do_not_mislead_it(stage):
    controller, _, robot = stage
    controller.settings |= {10: 0, 13: 1}
    controller.work_offset = np.array([-7.0, 3.0, 11.0])
    made = robot()
    made.open(nothing)
    made.move_to((0.01, -0.005, 0.003), nothing)
    np.testing.assert_allclose(controller.position, [-45, -57, -90])


@pytest.mark.slow
@pytest.mark.parametrize("interruption", [KeyboardInterrupt, RuntimeError])
def test_a_stop_brakes_and_keeps_the_position(stage, interruption):
    controller, server, robot = stage

    def stop():
        raise interruption

    with pytest.raises(interruption):
        crawling(robot).move_to((0, 0, 0), once_running(controller, server, stop))
    wait_for(lambda: controller.state in ("Idle", "Alarm"))
    assert controller.state == "Idle"
    assert -100 < controller.position[2] < -20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [("hit_limit", "limit switch"), ("reset", "reset in motion"), ("power_up", "restarted")],
)
def test_a_fault_in_motion_is_no_arrival(stage, fault, message):
    controller, server, robot = stage
    with pytest.raises(RobotError, match=message):
        crawling(robot).move_to((0, 0, 0), once_running(controller, server, getattr(controller, fault)))


@pytest.mark.slow
def test_a_held_robot_is_reported_as_stuck(stage):
    controller, server, robot = stage
    made = crawling(robot)
    made._link._timeout_s = 2
    with pytest.raises(RobotError, match="stuck in the state 'Hold:0'"):
        made.move_to((0, 0, 0), once_running(controller, server, lambda: controller.receive(b"!")))


@pytest.mark.slow
def test_a_stop_ends_homing(stage):
    controller, _, robot = stage
    controller.homing_s = 1e6

    def check():
        if controller.state == "Home":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        robot().open(check)
    wait_for(lambda: controller.state == "Alarm")


@pytest.mark.slow
def test_it_does_not_move_without_homing_or_beyond_its_travel(stage):
    controller, _, robot = stage
    with closing(robot(minimum_m=(-80, -90, -150))) as made, pytest.raises(InputError, match="in metres"):
        made.open(nothing)
    controller.settings[22] = 0
    with pytest.raises(RobotError, match=r"\$22=1"):
        robot().open(nothing)
    assert controller.lines == ["$$", "$$"]


@pytest.mark.slow
def test_a_lost_connection_is_named():
    with grbl() as (_, _, table):
        made = GrblRobot(RobotSettings(**table))
        made.open(nothing)
    with pytest.raises(RobotError, match="disconnected"):
        made.move_to((0, 0, 0), nothing)


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(RobotError, match=r"Cannot open .*absent"):
        GrblRobot(RobotSettings(**STAGE, port=str(tmp_path / "absent"))).open(nothing)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_serial_controller_that_does_not_restart_on_opening(monkeypatch):
    monkeypatch.setattr(grbl_link, "BOOT_S", 0.05)
    controller, ending, (near, far) = GrblController(), threading.Event(), os.openpty()

    def serve():
        while not ending.is_set():
            if select.select([near], [], [], 0.002)[0]:
                controller.receive(os.read(near, 128))
            controller.advance(0.01)
            del controller.output[: os.write(near, controller.output)]

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        with closing(GrblRobot(RobotSettings(**STAGE, port=os.ttyname(far)))) as made:
            made.open(nothing)
    finally:
        ending.set()
        thread.join()
        os.close(near)
        os.close(far)
    np.testing.assert_allclose(controller.position, [-50, -60, -20])


@pytest.mark.parametrize(
    ("changes", "position", "message"),
    [
        ({}, (0, 0.031, 0), r"1 of 2 positions .*\(0, 31, 0\) mm, which is \(-81, -60, -100\) mm"),
        ({"bore_radius_m": 0.01}, (0.04, 0.008, 0.007), "radius of 10 mm"),
        ({"park_m": (0, 0, 0)}, (0, 0, 0), r"robot\.park_m lies outside"),
    ],
)
def test_the_workspace_is_checked(changes, position, message):
    settings = RobotSettings(**STAGE | {"port": "unused"} | changes)
    with pytest.raises(InputError, match=message):
        check_workspace(settings, np.array([(0.04, 0.006, 0.007), position]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (STAGE, "set port"),
        ({"kind": "grbl"}, "port, origin_m, minimum_m, maximum_m, park_m"),
        ({"axes": ("x", "-x", "z")}, "each of x, y and z"),
        ({"port": "loop://"}, "is no port"),
        ({"minimum_m": (0, 1, 0), "maximum_m": (1, 0, 1)}, "swap"),
    ],
)
def test_bad_settings_are_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        RobotSettings(**table)
