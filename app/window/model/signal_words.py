"""The words that go with signals: their unit, and the name of a spectral line."""

import numpy as np

from app.loop import Snapshot
from recon.calibration.mixing import mixing_factors
from recon.scanner import Scanner
from recon.scanner.trajectory import UnknownTrajectory

_SUBSCRIPTS = "₁₂₃"
# No ADC takes more. A file that reads higher has lost its gain.
_HIGHEST_V = 1e3


def is_in_volts(snapshot: Snapshot) -> bool:
    """Whether the samples times the gain are volts. MRI files, for one, store numbers of no stated unit."""
    samples, scanner = snapshot.frame.samples, snapshot.settings.scanner
    if samples.dtype.kind != "f":
        return True
    if scanner.trajectory.encoding == "k-space":
        return False
    return bool(max(samples.max(), -samples.min()) * np.abs(scanner.receiver.gains).max() < _HIGHEST_V)


def line_name(scanner: Scanner, frequency_hz: float, found_hz: float | None = None) -> str:
    """Name the harmonic or the lowest-order mixing product in a frequency's bin, or return "".

    `found_hz` stands in for the drive if the scanner names none.
    """
    drives = tuple(dict.fromkeys(scanner.trajectory.drive_frequencies_hz)) or (
        (found_hz,) if found_hz else ()
    )
    factors = mixing_factors(Scanner.model_construct(
        sample_rate_hz=scanner.sample_rate_hz, samples=scanner.period_samples,
        trajectory=UnknownTrajectory(frequencies_hz=drives),
    ), frequency_hz)  # fmt: skip
    if not factors or not any(factors):
        return ""
    terms = [(factor, f"f{_SUBSCRIPTS[drive]}") for drive, factor in enumerate(factors) if factor]
    if len(terms) == 1:
        factor, name = terms[0]
        name = name if scanner.trajectory.drive_frequencies_hz else "the strongest line"
        return name if factor == 1 else f"harmonic {factor} of {name}"
    terms.sort(key=lambda term: term[0] < 0)
    words = (
        f"{'-' if factor < 0 else '+'} {abs(factor) if abs(factor) > 1 else ''}{name}"
        for factor, name in terms
    )
    return f"{' '.join(words).removeprefix('+ ')} (order {sum(map(abs, factors))})"
