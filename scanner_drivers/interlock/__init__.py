"""Switches and thermometers around a digitizer. The names exported here are for writing such a device."""

from scanner_drivers.interlock.devices import Role, Switch, SwitchSettings, Thermometer, ThermometerSettings

__all__ = ["Role", "Switch", "SwitchSettings", "Thermometer", "ThermometerSettings"]
