"""Follow the drives' phases from frame to frame: correct their drift, or warn of it."""

import logging
import math

import numpy as np

from recon.core.arrays import Array
from recon.core.drift import Drift
from recon.core.errors import InputError
from recon.scanner import Scanner
from recon.scanner.drives import Drives
from recon.spectrum.band import Band
from recon.spectrum.mixing_turns import MixingTurns
from recon.spectrum.phase_meter import EmptyBore

# A drift with a greater likely error counts as not measured.
_MOST_DOUBT_RAD = 1.0
_WORST_LOSS = 0.25
# Drifts are rounded to this part of what the image bears, so that most frames reuse the last one's factors.
_ROUNDING = 1 / 16
# A likely error is about this many times the usual one.
_CAUTION = 4.0
_log = logging.getLogger(__name__)


def cannot_track(reason: str, cure: str = "") -> InputError:
    """Return the error that refuses phase tracking."""
    return InputError(f"Phases cannot be tracked: {reason}. Turn off recon.corrections.track_phase{cure}.")


class PhaseCorrection:
    """Gives the factors that undo a drift. Raises InputError for a scanner that has none."""

    def __init__(self, scanner: Scanner, drives: Drives, band: Band) -> None:
        if not scanner.is_periodic:
            raise cannot_track(
                "a frame does not hold whole cycles of every drive, so their mixing products overlap",
                f", or make each drive frequency a multiple of {scanner.bin_width_hz:g} Hz",
            )
        cycles = np.round(drives.frequencies_hz / scanner.bin_width_hz).astype(int)
        stored = scanner.stored_bins or range(1, scanner.period_samples // 2 + 1)
        if not all(count in stored for count in cycles.tolist()):
            raise cannot_track("the frames do not hold the drive frequencies")
        self._turns = MixingTurns(band, cycles, drives.swings)
        if self._turns.worst_loss > _WORST_LOSS or len(set(cycles)) < len(cycles):
            ratio = " : ".join(str(count) for count in cycles // np.gcd.reduce(cycles))
            raise cannot_track(
                f"with drive frequencies as {ratio}, strong mixing products share their frequencies",
                ", or choose frequencies that take longer to repeat",
            )
        self._steps_rad: list[float] = (_ROUNDING * drives.bearable_rad).tolist()
        self._rounded = [0.0] * len(cycles)
        self._factors = self._turns.factors(np.zeros(len(cycles)))

    def frame_factors(self, drifts_rad: list[float], doubts_rad: list[float], bore: EmptyBore) -> Array:
        """As `factors`. A drive that could not be measured is taken to be where it was in the background."""
        if max(doubts_rad) >= _MOST_DOUBT_RAD:
            drifts_rad = np.where(np.less(doubts_rad, _MOST_DOUBT_RAD), drifts_rad, bore.drifts_rad).tolist()
        return self.factors(drifts_rad)

    def factors(self, drifts_rad: list[float]) -> Array:
        """Return complex64 (band,), valid until the next call."""
        rounded = [
            round(drift / step) * step for drift, step in zip(drifts_rad, self._steps_rad, strict=True)
        ]
        if rounded != self._rounded:
            self._rounded, self._factors = rounded, self._turns.factors(np.array(rounded))
        return self._factors


class DriftWatch:
    """Turns measurements into readings with a warning. With `logs`, it logs each kind of warning once."""

    def __init__(self, drives: Drives, is_tracking: bool, logs: bool) -> None:
        self._names, self._bearable_rad = drives.names, tuple(drives.bearable_rad.tolist())
        self._is_tracking, self._logs = is_tracking, logs
        self._logged: set[str] = set()
        self._has_lost_zero = False

    def read(self, drifts_rad: list[float], doubts_rad: list[float], bore: EmptyBore) -> Drift:
        """Judge one frame's drifts and their likely errors."""
        kind, warning = self._warning(drifts_rad, doubts_rad, bore)
        if kind and self._logs and kind not in self._logged:
            self._logged.add(kind)
            _log.warning("%s", warning)
        pairs = zip(drifts_rad, doubts_rad, strict=True)
        angles = tuple([drift if doubt < _MOST_DOUBT_RAD else math.nan for drift, doubt in pairs])
        return Drift(self._names, angles, self._bearable_rad, bore.zero, self._is_tracking, warning)

    def note_new_zero(self, drifts_rad: list[float], doubts_rad: list[float]) -> None:
        """Take the drift of a background that has become the zero, as measured against the one before."""
        moves = zip(drifts_rad, doubts_rad, self._bearable_rad, strict=True)
        self._has_lost_zero |= any(abs(drift) > limit + doubt for drift, doubt, limit in moves)

    def _warning(self, drifts_rad: list[float], doubts_rad: list[float], bore: EmptyBore) -> tuple[str, str]:
        if self._has_lost_zero:
            return "lost", (
                "The phases drifted between two backgrounds, and the newer one is now the zero, so points "
                "may be moved or doubled. Align the scanner: an alignment keeps its zero."
            )
        if self._is_tracking and not bore.zero:
            return "zero", (
                "Phases are not tracked until there is a zero to measure them from. Take a background, or "
                "align the scanner."
            )
        if self._is_tracking and bore.is_retuned:
            return "retuned", (
                "The feedthrough has changed since the alignment or calibration, so phases are tracked from "
                "the background only, and earlier drift stays in the image. Align or calibrate again."
            )
        drives = zip(self._names, drifts_rad, doubts_rad, self._bearable_rad, strict=True)
        for name, drift, doubt, limit in drives:
            if not self._is_tracking:
                if doubt < _MOST_DOUBT_RAD and abs(drift) > limit + doubt:
                    return "drift", (
                        f"The phase of the {name} drive has drifted by more than the "
                        f"{math.degrees(limit):.1f} degrees that the image bears, so points may be moved or "
                        "doubled. Turn on recon.corrections.track_phase, or align again."
                    )
            elif doubt >= _MOST_DOUBT_RAD:
                return "weak", (
                    f"The phase of the {name} drive is not tracked: its feedthrough is too weak beside the "
                    "noise or the tracer. Record the drive on scanner.receiver.reference_channel."
                )
            elif doubt > _CAUTION * limit:
                return "doubt", (
                    f"The tracked phase of the {name} drive may be off by up to {math.degrees(doubt):.0f} "
                    "degrees, because the tracer's signal adds to the feedthrough. Align the scanner, or "
                    "record the drive on scanner.receiver.reference_channel."
                )
        return "", ""
