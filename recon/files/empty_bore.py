"""A stored scan of the empty bore, used as the background of another scan or of a live scanner."""

import logging
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.matching import check_background
from recon.files.recording.timeline import read_timeline, usable_backgrounds
from recon.files.scan import Scan
from recon.scanner import Scanner

_log = logging.getLogger(__name__)


class _ScanToCome(Scan):
    """A scan without frames, which lets a live scanner be compared with a file."""

    def __init__(self, scanner: Scanner) -> None:
        super().__init__(Path("the scanner"), scanner, 1)
        self.is_transfer_function_corrected = scanner.receiver.chain_corrected

    def read_samples(self, index: int) -> Array:
        raise IndexError("A live scanner has no stored frames.")


def empty_bore_frames(empty: Scan, target: Scan | Scanner, steps: int) -> Array:
    """Return the indices of the frames of `empty` to average: its background frames, or all if it has none.

    Raises `InputError` if they cannot be subtracted from the frames of `target`, whose sweep has `steps`.
    """
    scan = target if isinstance(target, Scan) else _ScanToCome(target)
    check_background(scan, empty)
    sweep = empty.scanner.trajectory
    if sweep.kind != "unknown" and sweep.steps != steps:
        raise InputError(
            f"The background {empty.path} does not match {scan.path}: steps in a sweep {sweep.steps} against "
            f"{steps}. Use one that was taken with the same settings."
        )
    marked = np.flatnonzero(usable_backgrounds(empty))
    if empty.is_background.any() and not len(marked):
        raise InputError(f"Every background in {empty.path} was undone. Use another file.")
    for _, start, stop in read_timeline(empty).backgrounds[-1:]:
        if stop - start < len(marked):
            _log.warning(
                "%s holds other backgrounds than the one that it last used, and all are averaged. If one had "
                "a sample in it, use another file.",
                empty.path,
            )
    return marked if len(marked) else np.arange(empty.frame_count)
