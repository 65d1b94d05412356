"""Select the frequency components that become rows of the matrix."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.matrix.columns import Columns, Rows
from recon.matrix.settings import MatrixSettings
from recon.scanner import Scanner


def all_rows(scanner: Scanner, channels: Array, bins: Array) -> Rows:
    """Return all combinations of channel, period and bin, ordered in that way."""
    return Rows(
        *(index.ravel() for index in np.meshgrid(channels, np.arange(scanner.periods), bins, indexing="ij"))
    )


def mixing_orders(scanner: Scanner, highest: int) -> Array:
    """Return each bin's mixing order, or `highest` + 1 if it has none up to `highest`.

    The order is the least sum of |m| for which f = sum of m * drive frequency.
    """
    drives = scanner.trajectory.drive_frequencies_hz
    if not 1 <= len(drives) <= 3:
        raise InputError(
            f"A mixing order needs one to three drive frequencies, and this scanner has {len(drives)}. "
            "Leave recon.matrix.mixing_order out."
        )
    factors = np.meshgrid(*[np.arange(-highest, highest + 1)] * len(drives), indexing="ij", sparse=True)
    order = np.asarray(sum(np.abs(factor) for factor in factors))
    frequency = np.asarray(sum(factor * drive for factor, drive in zip(factors, drives, strict=True)))
    bins = np.rint(frequency[order <= highest] / scanner.bin_width_hz).astype(int)
    orders = np.full(scanner.period_samples // 2 + 1, highest + 1)
    inside = (bins >= 0) & (bins < len(orders))
    np.minimum.at(orders, bins[inside], order[order <= highest][inside])
    return orders


def pick_peaks(
    columns: Columns, scanner: Scanner, usable: Array, settings: MatrixSettings, progress: Progress
) -> Rows:
    """Select rows from the `usable` bins by channel, mixing order, SNR and count."""
    coils = np.flatnonzero(scanner.receiver.sees_tracer)
    channels = np.unique(settings.channels) - 1 if settings.channels else coils
    if channels.max() >= scanner.receiver.channels:
        raise InputError(
            f"recon.matrix.channels names channel {channels.max() + 1}; "
            f"choose from 1 to {scanner.receiver.channels}."
        )
    bins = np.intersect1d(usable, columns.bins)
    if settings.mixing_order:
        bins = bins[mixing_orders(scanner, settings.mixing_order)[bins] <= settings.mixing_order]
    rows = all_rows(scanner, channels, bins)
    if not len(rows):
        raise InputError(
            "The band holds no frequency that both scan and matrix have. Widen it with --min-freq and "
            "--max-freq, or raise recon.matrix.mixing_order."
        )
    most = settings.peaks or columns.default_peaks or len(rows)
    if not settings.snr and most >= len(rows):
        return rows
    snr = columns.snr(rows, progress)
    if snr is None:
        raise InputError(
            f"{settings.file} has neither an SNR nor two background frames to estimate one from. "
            "Pick rows with --min-freq and --max-freq, not with --snr or recon.matrix.peaks."
        )
    best = np.argsort(-snr, kind="stable")[:most]
    best = np.sort(best[snr[best] >= settings.snr])
    if not len(best):
        raise InputError(
            f"No row reaches an SNR of {settings.snr:g}; the best has {np.nanmax(snr):.3g}. Lower --snr."
        )
    return rows[best]
