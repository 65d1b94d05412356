"""The real NI driver on an emulated card, for `digitizer.device = "emulator"`."""

from contextlib import ExitStack

from recon.core.arrays import Vector3
from recon.scanner import Scanner
from scanner_drivers.digitizer import Device
from scanner_drivers.ni.digitizer import NiDigitizer
from scanner_drivers.ni.options import CardOptions
from scanner_drivers.simulation.ni_card import EmulatedCard
from scanner_drivers.simulation.ni_coils import wire_sense_coils
from scanner_drivers.simulation.ni_interpreter import installed
from scanner_drivers.simulation.settings import SimulatorSettings
from scanner_drivers.simulation.source import create_source


class EmulatedNiDigitizer(NiDigitizer):
    """Installs a card with the simulated scanner for as long as it is open."""

    def __init__(self, settings: CardOptions, scanner: Scanner, simulator: SimulatorSettings) -> None:
        super().__init__(settings, scanner)
        self._simulator, self._installation = simulator, ExitStack()

    def open(self) -> Device:
        self.close()
        self._source = create_source(self._scanner, self._simulator)
        self._source.render(0)  # The first frame is slow, and the card's clock does not wait.
        card = EmulatedCard(
            self._source, self._simulator.paced, [number - 1 for number in self._settings.inputs]
        )
        wire_sense_coils(card, self._settings.drive_coils)
        card.name = self._settings.device
        self._installation.enter_context(installed(card))
        return super().open()

    def empty_bore(self, empty: bool) -> None:
        self._source.empty = empty

    def place_sample(self, position_m: Vector3 | None) -> None:
        self._source.sample_m = position_m

    def close(self) -> None:
        super().close()
        self._installation.close()
