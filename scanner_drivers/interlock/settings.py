"""The `[interlock]` table, and the kinds of device that it can list."""

from functools import cache
from importlib.metadata import entry_points
from typing import Annotated, Self

from pydantic import SerializeAsAny, model_validator

from recon.core.model import Model, chosen_by_kind, setting
from scanner_drivers.interlock.devices import Sensor, SwitchSettings, ThermometerSettings


def _installed(group: str) -> dict[str, str]:
    return {entry.name: entry.value for entry in entry_points(group=group)}


@cache
def switch_kinds() -> dict[str, str]:
    """Return the settings class of each kind of switch, built in or installed, as "module:name"."""
    return _installed("fieldfree.switches") | {
        "arduino": "scanner_drivers.interlock.arduino:SurveillanceBoxSettings",
        "redpitaya-pin": "scanner_drivers.interlock.pin:PinSettings",
    }


@cache
def thermometer_kinds() -> dict[str, str]:
    """Return the settings class of each kind of thermometer, built in or installed, as "module:name"."""
    return _installed("fieldfree.thermometers") | {
        "arduino": "scanner_drivers.interlock.arduino:TemperatureBoxSettings"
    }


AnySwitchSettings = Annotated[SerializeAsAny[SwitchSettings], chosen_by_kind(switch_kinds)]
AnyThermometerSettings = Annotated[SerializeAsAny[ThermometerSettings], chosen_by_kind(thermometer_kinds)]


class InterlockSettings(Model):
    """The switches and thermometers around the digitizer."""

    switches: tuple[AnySwitchSettings, ...] = setting(
        (), "The switches of the mains, the amplifiers, a heater and the robot's motors."
    )
    thermometers: tuple[AnyThermometerSettings, ...] = setting((), "The thermometers that guard the drive.")
    settle_s: float = setting(0.2, "The wait between switching the amplifiers on and the ramp.", ge=0, le=30)
    poll_s: float = setting(0.25, "How often thermometers are read and watchdogs are fed.", ge=0.001, le=10)
    stale_s: float = setting(5.0, "A device that has not answered for this long stops the drive.", gt=0)

    @property
    def is_empty(self) -> bool:
        """Whether there is no device."""
        return not self.switches and not self.thermometers

    @property
    def cuts_power(self) -> bool:
        """Whether a switch can take the power from the drive."""
        return any(role in ("mains", "amplifier") for switch in self.switches for role in switch.roles)

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The sensors of all thermometers, in the order in which they are recorded."""
        return tuple(sensor for thermometer in self.thermometers for sensor in thermometer.sensors)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.stale_s < 2 * self.poll_s:
            raise ValueError("every reading would go stale; make stale_s at least twice poll_s")
        names = [sensor.name for sensor in self.sensors]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two sensors are called {twice[0]!r}; give each its own name")
        return self
