"""The run loop that the window, the headless run and offline reconstruction share. It knows no Qt."""

from app.loop.results import Snapshot
from app.loop.runner import Runner
from app.loop.status import Phase, Status

__all__ = ["Phase", "Runner", "Snapshot", "Status"]
