"""Digitizers, replay, the robot and the simulator. The names exported here are for writing a driver."""

from scanner_drivers.digitizer import Device, Digitizer, DigitizerError, DriveState, Fault
from scanner_drivers.settings import DriverSettings

__all__ = ["Device", "Digitizer", "DigitizerError", "DriveState", "DriverSettings", "Fault"]
