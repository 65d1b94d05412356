"""The base of every `[digitizer]` table."""

from abc import abstractmethod

from recon.core.model import Model, setting
from recon.scanner import Scanner
from scanner_drivers.digitizer import Digitizer, Origin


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
