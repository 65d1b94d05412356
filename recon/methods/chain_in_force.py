"""The receive chain that frames are divided by, and what its guard takes away."""

import logging
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.files.receive_chain import measured_chain
from recon.files.text import printable
from recon.scanner import Scanner
from recon.scanner.receive_chain import chain_response
from recon.spectrum.gains import bin_gains, pass_band
from recon.spectrum.settings import Corrections

# A frequency counts as weakened if less than this is left of it.
_WEAKENED = 0.9
# The share of the band that may lie beyond a measured chain's ends without a warning.
_MOST_UNMEASURED = 0.1
_MOST_RANGES = 3


@dataclass(frozen=True, eq=False)
class ChainInForce:
    """A receive chain, measured times modelled, over the pass band."""

    frequencies_hz: Array
    """(bins,)."""
    response: Array
    """(channels, bins) complex gains."""
    kept: Array
    """(channels, bins): the fraction of the coil's signal that the correction restores, from 0 to 1."""
    has_signal: Array
    """(bins,) mask of the frequencies that frames hold, from the lowest drive frequency up."""
    measured_hz: tuple[float, float] | None
    """The ends of the measured sweep, if there is one."""

    def weakened(self) -> str:
        """List the frequencies that the guard weakens, by channel. Empty if there are none."""
        return "; ".join(
            f"{_ranges(self.frequencies_hz, is_weak)} on channel {number}"
            for number, is_weak in enumerate((self.kept < _WEAKENED) & self.has_signal, start=1)
            if is_weak.any()
        )

    def unmeasured(self) -> str:
        """List the frequencies beyond the measured sweep. Empty if they are a small part of the band."""
        low_hz, high_hz = self.measured_hz or (0.0, np.inf)
        frequencies = self.frequencies_hz[self.has_signal]
        is_beyond = (frequencies < low_hz) | (frequencies > high_hz)
        return _ranges(frequencies, is_beyond) if is_beyond.sum() > _MOST_UNMEASURED * len(is_beyond) else ""


def _ranges(frequencies_hz: Array, is_wanted: Array) -> str:
    edges = np.flatnonzero(np.diff(np.r_[False, is_wanted, False])).reshape(-1, 2)
    ends_khz = frequencies_hz[edges - np.arange(2)] / 1e3
    listed = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in ends_khz[:_MOST_RANGES])
    more = len(edges) - _MOST_RANGES
    return f"{listed} kHz" + (f" and {more} more up to {ends_khz[-1, 1]:.4g} kHz" if more > 0 else "")


def chain_in_force(scanner: Scanner, corrections: Corrections) -> ChainInForce | None:
    """Return the chain that this scanner's frames are divided by, or None if they are not."""
    receiver = scanner.receiver
    if not (corrections.receive_chain and receiver.has_chain) or receiver.chain_corrected:
        return None
    band, measured = pass_band(scanner, corrections), measured_chain(receiver)
    response = chain_response(receiver, measured, band.frequencies_hz)
    alone = corrections.replace(peak_filter=False, relaxation=False, derivative=False)
    has_signal = band.frequencies_hz >= min(scanner.trajectory.drive_frequencies_hz, default=0.0)
    if scanner.stored_bins:
        has_signal &= np.isin(band.bins, scanner.stored_bins)
    return ChainInForce(
        band.frequencies_hz,
        response,
        np.abs(response * bin_gains(scanner, alone, band, measured)),
        has_signal,
        None if measured is None else (measured.frequencies_hz[0], measured.frequencies_hz[-1]),
    )


def chain_warnings(scanner: Scanner, corrections: Corrections) -> list[str]:
    """Return a warning for each way in which part of the band is not truly corrected for the chain."""
    chain, warnings = chain_in_force(scanner, corrections), []
    if chain and (weakened := chain.weakened()):
        warnings.append(_guard_warning(scanner, corrections, weakened))
    if chain and (unmeasured := chain.unmeasured()):
        warnings.append(
            f"{_name(scanner)} was not measured at {unmeasured}, where its end value is used. Check the unit "
            "of its frequencies, or narrow the band with --min-freq and --max-freq."
        )
    return warnings


def warn_of_guard_on_matrix(scanner: Scanner, calibrated: Scanner, corrections: Corrections) -> None:
    """Log if the guard weakens other frequencies of a measured matrix than of the scanner's frames."""
    own = calibrated.receiver
    if own.has_chain and not own.chain_corrected and own != scanner.receiver:
        with_own = scanner.replace(receiver=own)
        of_frames, of_matrix = (chain_in_force(side, corrections) for side in (scanner, with_own))
        if of_matrix and (weakened := of_matrix.weakened()) not in ("", of_frames and of_frames.weakened()):
            logging.getLogger(__name__).warning("%s", _guard_warning(with_own, corrections, weakened))


def _name(scanner: Scanner) -> str:
    files = scanner.receiver.chain_files
    return f"The receive chain of {printable(files[0].name)}" if files else "The modelled receive chain"


def _guard_warning(scanner: Scanner, corrections: Corrections, weakened: str) -> str:
    return (
        f"{_name(scanner)} falls below recon.corrections.chain_guard = {corrections.chain_guard:g} of its "
        f"greatest gain, so these frequencies are faded out: {weakened}. Lower chain_guard to use them, or "
        "leave them out of the band."
    )
