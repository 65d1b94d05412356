"""The base of every `[digitizer]` table."""

from abc import abstractmethod

from recon.core.model import Model, setting
from recon.scanner import Scanner
from scanner_drivers.digitizer import Digitizer, Origin


class DigitizerSettings(Model):
    """Base class of the `[digitizer]` table, whose `kind` selects the subclass."""

    kind: str
    timeout_s: float = setting(5.0, "How long a frame or a reply may be overdue before it is a fault.", gt=0)

    @property
    def origin(self) -> Origin:
        """Where the frames come from."""
        return Origin.HARDWARE


class DriverSettings(DigitizerSettings):
    """Base class of a hardware driver's settings. A subclass adds its fields and implements `create`.

    Parameters
    ----------
    kind : str
        The name that selects the driver in `[digitizer]`.
    timeout_s : float, optional
        How long a frame or a reply may be overdue before it is a fault, in seconds.
    """

    @property
    def may_drive(self) -> bool:
        """Whether a run could switch fields on. If so, a test of the connection starts none."""
        return True

    @abstractmethod
    def create(self, scanner: Scanner) -> Digitizer:
        """Create the driver, without connecting.

        Parameters
        ----------
        scanner : Scanner
            The scanner, which gives the sample rate and the shape of a frame.

        Returns
        -------
        Digitizer
            The driver.
        """
