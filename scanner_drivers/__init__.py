"""Digitizers, replay, the robot and the simulator. What is offered here is what a driver is written with."""

from scanner_drivers.digitizer import Device, Digitizer, DigitizerError, Fault
from scanner_drivers.settings import DriverSettings

__all__ = ["Device", "Digitizer", "DigitizerError", "DriverSettings", "Fault"]
