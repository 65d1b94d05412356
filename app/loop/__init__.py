"""The run loop that the window, the headless run and offline reconstruction share. It knows no Qt."""

from app.loop.results import Snapshot
from app.loop.runner import Runner
from app.loop.status import Phase, Status
from scanner_drivers.digitizer import DriveState

__all__ = ["DriveState", "Phase", "Runner", "Snapshot", "Status"]
