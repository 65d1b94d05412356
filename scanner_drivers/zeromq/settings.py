"""The `[digitizer]` table of kind "zmq", which makes its driver."""

from recon.scanner import Scanner
from scanner_drivers.digitizer import Digitizer
from scanner_drivers.zeromq.client import ZeroMqDigitizer
from scanner_drivers.zeromq.options import ZeroMqOptions


class ZeroMqSettings(ZeroMqOptions):
    """Settings for a bridge or a simulator that serves frames over ZeroMQ."""

    def create(self, scanner: Scanner) -> Digitizer:
        return ZeroMqDigitizer(self, scanner)
