"""The ways in which grblHAL and FluidNC differ from GRBL."""

from contextlib import closing

import numpy as np
import pytest

from scanner_drivers.robot import grbl_link
from scanner_drivers.robot.grbl import GrblRobot
from scanner_drivers.robot.protocol import RobotError
from scanner_drivers.robot.settings import RobotSettings
from tests.support.calibration import grbl

pytestmark = pytest.mark.slow


def opened(firmware, settings=(), **attributes):
    """The controller after a robot was opened on it, and the refusal if there was one."""
    with grbl(firmware=firmware) as (controller, _, table):
        controller.settings.update(settings)
        vars(controller).update(attributes)
        with closing(GrblRobot(RobotSettings(**table))) as robot:
            try:
                robot.open(lambda: None)
            except RobotError as error:
                return controller, str(error)
    return controller, None


@pytest.mark.parametrize(
    ("firmware", "settings", "attributes"),
    [
        ("grblHAL", {}, {}),
        ("grblHAL", {10: 32, 22: 9, 44: 1, 45: 2, 46: 4}, {}),
        ("FluidNC", {}, {}),
        ("GRBL", {}, {"build": "1.1h.20190825:Grbl of the bore stage"}),
    ],
)
def test_a_well_set_controller_is_homed_and_parked(firmware, settings, attributes):
    controller, refusal = opened(firmware, settings, **attributes)
    assert refusal is None
    np.testing.assert_allclose(controller.position, [-50, -60, -20])


@pytest.mark.parametrize(
    ("firmware", "settings", "attributes", "words"),
    [
        ("grblHAL", {45: 1}, {}, ["leaves out Y,", "$45"]),
        ("grblHAL", {22: 8}, {}, ["$22=1"]),
        ("grblHAL", {10: 0}, {}, ["bit 0 of $10"]),
        ("FluidNC", {}, {"homing_cycles": {"X": -1, "Y": 1}}, ["leaves out X and Z,", "homing cycle"]),
        ("FluidNC", {}, {"homing_cycles": {"X": 1, "Y": 1}, "banner": "Grbl 1.1"}, ["leaves out Z,"]),
        ("GRBL", {}, {"banner": "Grbl 0.9j ['$' for help]"}, ["0.9j", "1.1"]),
        ("GRBL", {}, {"banner": "Grbl 1.0c ['$' for help]"}, ["1.0c", "1.1"]),
    ],
)
def test_a_badly_set_controller_is_refused_before_it_moves(
    monkeypatch, firmware, settings, attributes, words
):
    monkeypatch.setattr(grbl_link, "_POLL_S", 0.01)
    controller, refusal = opened(firmware, settings, **attributes)
    assert all(word in refusal for word in words), refusal
    assert "$H" not in controller.lines


def test_partial_homing_that_the_settings_hide_is_found_before_the_first_move():
    controller, refusal = opened("grblHAL", {45: 0}, hidden_settings={44, 45, 46})
    assert "leaves out X and Y," in refusal
    assert controller.lines[-2:] == ["$H", "$#"]
