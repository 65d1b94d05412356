"""The `[digitizer]` table, and the list of drivers that its `kind` picks from."""

from abc import abstractmethod
from functools import cache
from importlib.metadata import entry_points
from typing import Annotated

from pydantic import SerializeAsAny

from recon.model import Model, chosen_by_kind, setting
from recon.scanner import Scanner
from scanner_drivers.digitizer import Digitizer, Origin

ENTRY_POINT_GROUP = "fieldfree.digitizers"
_BUILT_IN = {
    "simulated": "scanner_drivers.simulation.digitizer:SimulatedSettings",
    "zmq": "scanner_drivers.zeromq.settings:ZeroMqSettings",
    "lecroy": "scanner_drivers.lecroy.settings:LeCroySettings",
    "redpitaya": "scanner_drivers.red_pitaya.settings:RedPitayaSettings",
}


class DigitizerSettings(Model):
    kind: str
    timeout_s: float = setting(5.0, "How long a frame or a reply may be overdue before it is a fault.", gt=0)

    @property
    def origin(self) -> Origin:
        return Origin.HARDWARE


class DriverSettings(DigitizerSettings):
    """The base of every real driver's settings."""

    @property
    def may_drive(self) -> bool:
        """Whether a run could switch fields on. If so, a test of the connection starts none."""
        return True

    @abstractmethod
    def create(self, scanner: Scanner) -> Digitizer:
        """The driver, not yet connected."""


@cache
def digitizer_kinds() -> dict[str, str]:
    return {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)} | _BUILT_IN


AnyDigitizerSettings = Annotated[SerializeAsAny[DigitizerSettings], chosen_by_kind(digitizer_kinds)]
