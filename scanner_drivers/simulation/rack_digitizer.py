"""The simulated rack's digitizer: the real Red Pitaya driver, on an emulated rack that it starts itself."""

from typing import TYPE_CHECKING

from recon.core.arrays import Vector3
from recon.scanner import Scanner
from scanner_drivers.digitizer import Device, Digitizer
from scanner_drivers.interlock.settings import InterlockSettings
from scanner_drivers.red_pitaya.digitizer import RedPitayaDigitizer
from scanner_drivers.simulation.rack_settings import RackOptions
from scanner_drivers.simulation.settings import SimulatorSettings
from scanner_drivers.waiting import not_open

if TYPE_CHECKING:
    from scanner_drivers.simulation.rack import EmulatedRack


class RackSettings(RackOptions):
    """The `[digitizer]` table of kind "simulated-rack"."""

    def create(self, scanner: Scanner, simulator: SimulatorSettings | None = None) -> Digitizer:
        return RackDigitizer(self, scanner, simulator or SimulatorSettings())


class RackDigitizer(RedPitayaDigitizer):
    """Starts the emulators in `open`, and ends them once the power has been switched off."""

    def __init__(self, settings: RackOptions, scanner: Scanner, simulator: SimulatorSettings) -> None:
        super().__init__(settings, scanner)
        self._wiring, self._simulator = settings, simulator
        self._rack: EmulatedRack | None = None
        self._serves_interlock = False

    @property
    def rack(self) -> "EmulatedRack":
        """The emulated rack, while it runs."""
        if self._rack is None:
            raise not_open()
        return self._rack

    def open(self) -> Device:
        from scanner_drivers.simulation.rack import EmulatedRack  # It loads Numba, which takes a while.

        if self._rack is None:
            self._rack = EmulatedRack(self._wiring, self._scanner, self._simulator)
            self._settings = self._rack.options
        return super().open()

    def wire_interlock(self, settings: InterlockSettings) -> InterlockSettings:
        self._serves_interlock = True
        return self.rack.wire(settings)

    def unwire_interlock(self) -> None:
        rack, self._rack, self._serves_interlock = self._rack, None, False
        if rack is not None:
            rack.close()

    def close(self) -> None:
        super().close()
        if not self._serves_interlock:
            self.unwire_interlock()

    def empty_bore(self, empty: bool) -> None:
        self.rack.pickups.bore.is_empty = empty

    def place_sample(self, position_m: Vector3 | None) -> None:
        self.rack.pickups.bore.sample_m = position_m
