"""The acquisition loop behind the window, the commands and calibration. It does not use Qt."""

from app.loop.results import Snapshot
from app.loop.runner import Runner
from app.loop.status import Phase, Status
from scanner_drivers.digitizer import DriveState

__all__ = ["DriveState", "Phase", "Runner", "Snapshot", "Status"]
