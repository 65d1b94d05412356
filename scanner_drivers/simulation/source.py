"""The interface of simulated scanners, which feed the servers and emulators."""

from typing import TYPE_CHECKING, Protocol, runtime_checkable

from recon.core.arrays import Array, Vector3
from recon.core.model import resolve
from recon.files.field_map import with_measured_fields
from recon.scanner import Scanner
from scanner_drivers.simulation.hidden_errors import true_scanner

if TYPE_CHECKING:
    from scanner_drivers.simulation.settings import SimulatorSettings

SOURCES = {
    "point": "scanner_drivers.simulation.point_scanner:PointScanner",
    "line": "scanner_drivers.simulation.line_scanner:LineScanner",
    "patches": "scanner_drivers.simulation.patch_scanner:PatchScanner",
    "k-space": "scanner_drivers.simulation.mri_scanner:MriScanner",
    "spectrometer": "scanner_drivers.simulation.spectrometer:SimulatedSpectrometer",
    "unknown": "scanner_drivers.simulation.bare_receiver:BareReceiver",
}


class FrameSource(Protocol):
    """A simulated scanner that renders frames on demand."""

    scanner: Scanner
    empty: bool
    """Whether the bore is empty."""
    sample_m: Vector3 | None
    """The position of a point of unit amount that replaces the phantom, if any."""

    def render(self, number: int, delay_s: float = 0.0) -> Array:
        """Simulate frame `number` as new int16 (channels, samples), from `delay_s` after the trigger."""


@runtime_checkable
class HoldsSignal(Protocol):
    """A simulated scanner that can save time by giving several frames one signal, with new noise in each."""

    def hold_signal(self, frames: int) -> None:
        """From now on, compute the physics at most once in this many frames. A sweep's steps never share."""


def create_source(scanner: Scanner, settings: "SimulatorSettings") -> FrameSource:
    """Create the simulator for the scanner's kind of encoding."""
    trajectory = scanner.trajectory
    source: FrameSource = resolve(
        SOURCES["unknown" if trajectory.kind == "unknown" else trajectory.encoding]
    )(with_measured_fields(true_scanner(scanner, settings)), settings)
    # Servers announce this one, and must not give the hidden errors away.
    source.scanner = scanner.as_designed
    return source
