"""Phantoms for the simulator. They are clouds of points, independent of any reconstruction grid."""

from recon.core.model import resolve
from scanner_drivers.simulation.phantoms.phantom import Phantom, Region
from scanner_drivers.simulation.settings import SimulatorSettings

_PHANTOMS = {
    "points": "patterns:points",
    "resolution": "patterns:resolution_pattern",
    "image": "picture:picture",
    "vessel": "vessel:Vessel",
    "helix": "helix:Helix",
}


def create_phantom(region: Region, settings: SimulatorSettings) -> Phantom:
    """Create the phantom that the settings name, fitted to the region."""
    demo = "helix" if min(region.extent_m) > 0 else "vessel"
    name = demo if settings.phantom == "demo" else settings.phantom
    phantom: Phantom = resolve(f"{__name__}.{_PHANTOMS[name]}")(region, settings)
    return phantom
