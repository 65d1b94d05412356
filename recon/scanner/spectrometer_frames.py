"""How a spectrometer's fields fit its frames."""

import math

from recon.core.errors import InputError
from recon.scanner import Scanner
from recon.scanner.line_periods import cycles_in_period
from recon.scanner.spectrometer import Spectrometer


def spectrometer_of(scanner: Scanner) -> Spectrometer:
    """Return the scanner's trajectory. Raise `InputError` unless it is a spectrometer's."""
    if not isinstance(scanner.trajectory, Spectrometer):
        raise InputError(
            f"This needs a spectrometer, and the trajectory is '{scanner.trajectory.kind}'. Start from "
            "--config spectrometer."
        )
    return scanner.trajectory


def repeats_in_frame(scanner: Scanner) -> int:
    """Count how often the sampled fields repeat in a frame. Raise `InputError` unless they fit it."""
    whole, sines = scanner.replace(periods=1), spectrometer_of(scanner).sines
    cycles = [cycles_in_period(whole, frequency_hz, "the spectrometer") for _, frequency_hz, _, _ in sines]
    if 10 * max(cycles) >= scanner.samples:
        raise InputError(
            "The fifth harmonic of a drive must lie below half the sample rate. Raise scanner.sample_rate_hz."
        )
    return math.gcd(scanner.samples, *cycles)
