"""The periods of a field-free-line scanner, each of which is one angle."""

import math

from recon.core.errors import InputError
from recon.scanner import Scanner
from recon.scanner.lissajous import Lissajous
from recon.scanner.rotating_line import RotatingLine


def line_of(scanner: Scanner) -> RotatingLine:
    """Return the scanner's trajectory, which must be a `RotatingLine`."""
    assert isinstance(scanner.trajectory, RotatingLine)
    return scanner.trajectory


def cycles_in_period(scanner: Scanner, frequency_hz: float, what: str = "the scanner") -> int:
    """Count the drive cycles in a period. Raise `InputError` unless the count is whole."""
    cycles = frequency_hz / scanner.bin_width_hz
    if round(cycles) < 1 or abs(cycles - round(cycles)) > 1e-4:
        raise InputError(
            f"A period of {what} holds {cycles:.6g} cycles of the {frequency_hz:g} Hz drive. Choose samples, "
            "periods and sample rate so that it holds a whole number."
        )
    return round(cycles)


def one_angle(scanner: Scanner) -> Scanner:
    """Return the 1D scanner equivalent to one angle: a sample at z sees the field at s = z.

    Its one period is a single cycle, or the fewest cycles that fill whole samples. It leaves out the
    corrections of an alignment: pass `scanner.as_built` to have them.
    """
    line = line_of(scanner)
    repeats = math.gcd(cycles_in_period(scanner, line.frequency_hz), scanner.period_samples)
    receiver = scanner.receiver
    return scanner.replace(
        samples=max(2, scanner.period_samples // repeats),
        periods=1,
        frame_interval_s=None,
        stored_bins=(),
        alignment=scanner.alignment.remainder,
        receiver=receiver.replace(axes=("z",)) if receiver.channels == 1 else receiver,
        trajectory=Lissajous(
            base_frequency_hz=scanner.sample_rate_hz,
            dividers=(scanner.sample_rate_hz / line.frequency_hz,) * 3,
            amplitudes_t=(0.0, 0.0, line.amplitude_t),
            phases_rad=(0.0, 0.0, line.phase_rad),
            gradient_t_per_m=(line.gradient_t_per_m,) * 3,
        ),
    )
