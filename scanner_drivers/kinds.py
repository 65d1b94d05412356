"""The drivers that `digitizer.kind` picks from: the built-in ones, and those of installed packages."""

from functools import cache
from importlib.metadata import entry_points
from typing import Annotated

from pydantic import SerializeAsAny

from recon.core.model import chosen_by_kind
from scanner_drivers.settings import DigitizerSettings

ENTRY_POINT_GROUP = "fieldfree.digitizers"


_BUILT_IN = {
    "simulated": "scanner_drivers.simulation.digitizer:SimulatedSettings",
    "zmq": "scanner_drivers.zeromq.settings:ZeroMqSettings",
    "lecroy": "scanner_drivers.lecroy.settings:LeCroySettings",
    "redpitaya": "scanner_drivers.red_pitaya.settings:RedPitayaSettings",
    "simulated-rack": "scanner_drivers.simulation.rack_digitizer:RackSettings",
    "ni": "scanner_drivers.ni.settings:NiSettings",
}


@cache
def digitizer_kinds() -> dict[str, str]:
    return {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)} | _BUILT_IN


AnyDigitizerSettings = Annotated[SerializeAsAny[DigitizerSettings], chosen_by_kind(digitizer_kinds)]
