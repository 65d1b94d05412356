"""The `[digitizer]` table of kind "redpitaya"."""

from recon.scanner import Scanner
from scanner_drivers.digitizer import Digitizer
from scanner_drivers.red_pitaya.digitizer import RedPitayaDigitizer
from scanner_drivers.red_pitaya.options import BoardOptions


class RedPitayaSettings(BoardOptions):
    def create(self, scanner: Scanner) -> Digitizer:
        return RedPitayaDigitizer(self, scanner)
