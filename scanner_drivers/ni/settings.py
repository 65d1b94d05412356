"""The `[digitizer]` table of an NI card."""

from recon.scanner import Scanner
from scanner_drivers.digitizer import Digitizer
from scanner_drivers.ni.digitizer import NiDigitizer
from scanner_drivers.ni.options import CardOptions


class NiSettings(CardOptions):
    """A National Instruments card with analog inputs and, to play the drive, analog outputs."""

    def create(self, scanner: Scanner) -> Digitizer:
        return NiDigitizer(self, scanner)
