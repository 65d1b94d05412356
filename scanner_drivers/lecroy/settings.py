"""The `[digitizer]` table of kind "lecroy", which makes its driver."""

from recon.core.errors import InputError
from recon.scanner import Scanner
from scanner_drivers.digitizer import Digitizer
from scanner_drivers.lecroy.options import LeCroyOptions
from scanner_drivers.lecroy.oscilloscope import LeCroyDigitizer


class LeCroySettings(LeCroyOptions):
    """Settings for a Teledyne LeCroy oscilloscope, over TCP or USB."""

    def create(self, scanner: Scanner) -> Digitizer:
        count = scanner.receiver.channels
        if count > 8:
            raise InputError(f"An oscilloscope has 8 inputs at most, not {count}. Lower receiver.channels.")
        for key, lengths in (("channels", ()), ("volts_per_division", (1,)), ("offset_v", (1,))):
            if (length := len(getattr(self, key))) not in (0, count, *lengths):
                raise InputError(
                    f"digitizer.{key} has {length} values, but scanner.receiver.channels is {count}. "
                    "Give one for each channel."
                )
        return LeCroyDigitizer(self, scanner)
