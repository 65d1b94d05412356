"""Both Arduino boxes on loopback, with the `[interlock]` table that reaches them."""

from contextlib import ExitStack
from unittest import mock

from scanner_drivers.interlock.settings import InterlockSettings
from scanner_drivers.simulation.arduino_boxes import (
    EmulatedSurveillanceBox,
    EmulatedTemperatureBox,
    serving_box,
)

SENSORS = [{"name": "x coil", "limit_celsius": 60}, {"name": "amplifier", "limit_celsius": 44.5}]


def without_supervisor():
    """Spare the process that would cut the power after the app's death."""
    return mock.patch(
        "scanner_drivers.interlock.interlocked.supervisor", mock.Mock(PATIENCE_S=30, STOP_PATIENCE_S=30)
    )


class Boxes(ExitStack):
    def __init__(self, supervised=False):
        super().__init__()
        self.celsius = [25.0, 30.5]
        self.switch, self.thermometer = (
            EmulatedSurveillanceBox(60),
            EmulatedTemperatureBox(lambda: self.celsius),
        )
        self.switch.boot_s = None  # A restart would switch the mains off, whatever the driver does.
        self.switch_port = self.enter_context(serving_box(self.switch))
        self.thermometer_port = self.enter_context(serving_box(self.thermometer))
        # pyserial sleeps 0.3 s whenever it closes a socket.
        self.enter_context(mock.patch("serial.urlhandler.protocol_socket.time"))
        self.supervisor = None if supervised else self.enter_context(without_supervisor())

    def settings(self, timeout_s=30, **changes):
        link = {"kind": "arduino", "boot_s": 0, "timeout_s": timeout_s}
        table = {
            "switches": [link | {"port": self.switch_port, "roles": ["mains", "heater"]}],
            "thermometers": [link | {"port": self.thermometer_port, "sensors": SENSORS}],
            "settle_s": 0,
            "poll_s": 0.01,
            "stale_s": 60,
        }
        return InterlockSettings(**table | changes)
