"""Average the periods of a frame that were acquired with equal fields."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.files.acquisition import Acquisition
from recon.files.scan import Scan
from recon.scanner import Scanner
from recon.scanner.patched_lissajous import PatchedLissajous

_BLOCK_VALUES = 2**21
# Fields count as equal to this many decimals: 1 µT, 1 mT/m and 1 mrad.
_DECIMALS = {"offset_fields": 6, "strengths_t": 6, "gradient": 3, "phases_rad": 3}


def period_groups(facts: Acquisition, periods: int) -> Array:
    """Return each period's group, (periods,). Equal fields share a group, numbered in order of appearance."""
    columns = [np.zeros((periods, 1))]
    for name, decimals in _DECIMALS.items():
        if (values := getattr(facts, name)) is not None:
            values = values.reshape(periods, -1)
            columns.append(np.round(values[:, (values != values[0]).any(axis=0)], decimals) + 0.0)
    _, firsts, groups = np.unique(np.hstack(columns), axis=0, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(firsts))[groups.ravel()])


def average_periods(scan: Scan) -> Scan:
    """Return the scan with its periods of equal fields averaged, or the scan itself if it has none."""
    scanner, facts = scan.scanner, scan.acquisition
    if scanner.periods == 1 or scanner.trajectory.encoding not in ("point", "patches"):
        return scan
    # Periods are known to be alike only if the file states its drive, and that repeats.
    if facts.strengths_t is None or not scanner.is_periodic:
        return scan
    groups = period_groups(facts, scanner.periods)
    return scan if groups.max() + 1 == scanner.periods else AveragedPeriods(scan, groups)


def with_periods_of(scan: Scan, scanner: Scanner) -> Scan:
    """Average the scan's equal periods, unless it has as many periods as the scanner already."""
    return scan if scan.scanner.periods == scanner.periods else average_periods(scan)


class AveragedPeriods(Scan):
    """A view of a scan in which each group of periods is one period: their mean.

    A frame is read a block of periods at a time, so memory does not grow with their number. Closing the view
    closes the scan.
    """

    def __init__(self, scan: Scan, groups: Array) -> None:
        # All that describes the file and its frames carries over.
        vars(self).update({name: value for name, value in vars(scan).items() if not name.startswith("_")})
        self.format, self.bins, self.acquisition_order = scan.format, scan.bins, scan.acquisition_order
        self._scan, self._groups, self._counts = scan, groups, np.bincount(groups)
        firsts, scanner, facts = np.unique(groups, return_index=True)[1], scan.scanner, scan.acquisition
        trajectory = scanner.trajectory
        if isinstance(trajectory, PatchedLissajous):
            trajectory = trajectory.replace(offsets_t=[trajectory.offsets_t[first] for first in firsts])
        self.scanner = scanner.replace(
            trajectory=trajectory,
            periods=len(firsts),
            samples=len(firsts) * scanner.period_samples,
            frame_interval_s=scanner.interval_s,
        )
        fields = {name: values[firsts] for name in _DECIMALS if (values := getattr(facts, name)) is not None}
        self.acquisition = replace(facts, averages=facts.averages * int(self._counts.min()), **fields)
        if scan.calibration and (snr := scan.calibration.snr) is not None:
            gains = np.sqrt(self._counts)[:, None, None]
            self.calibration = replace(scan.calibration, snr=snr[firsts] * gains)

    def read_samples(self, index: int) -> Array:
        """Read one frame's mean periods, as (channels, samples) in counts."""
        channels, length = self.scanner.receiver.channels, self.scanner.period_samples
        totals, start = np.zeros((len(self._counts), channels, length)), 0
        for block in self._scan.read_periods(index, max(1, _BLOCK_VALUES // (channels * length))):
            groups = self._groups[start : start + len(block)]
            for group in np.unique(groups):
                totals[group] += block[groups == group].sum(axis=0, dtype=float)
            start += len(block)
        return (totals / self._counts[:, None, None]).swapaxes(0, 1).reshape(channels, -1)

    def read_spectra(
        self, periods: Array, channels: Array, bins: Array, frames: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the mean spectra of each group in turn."""
        for group in np.unique(periods):
            rows = np.flatnonzero(periods == group)
            total = np.zeros((len(rows), len(frames)), np.complex64)
            for period in np.flatnonzero(self._groups == group):
                wanted = np.full(len(rows), period), channels[rows], bins[rows], frames
                for some, columns, block in self._scan.read_spectra(*wanted):
                    total[np.ix_(some, columns)] += block
            yield rows, np.arange(len(frames)), total / np.float32(self._counts[group])

    def close(self) -> None:
        """Close the scan."""
        self._scan.close()
