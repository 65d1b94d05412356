"""Check that a system matrix or a background was acquired with the same settings as a scan."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.acquisition import Acquisition
from recon.files.encodings import acquisition_of
from recon.files.scan import Scan
from recon.scanner import Scanner

FIELD_TOLERANCE = 0.02
FREQUENCY_TOLERANCE = 1e-5
PHASE_TOLERANCE_RAD = 0.05

_Mismatch = tuple[str, str, str]


def check_same_scanner(scanner: Scanner | Scan, calibration: Scan) -> None:
    """Raise `InputError`, listing every difference, if a calibration does not match a scanner or scan.

    Pass the scan where there is one: it has field values even if its trajectory is unknown.
    """
    facts = acquisition_of(scanner) if isinstance(scanner, Scanner) else scanner.acquisition
    source = "the scanner" if isinstance(scanner, Scanner) else str(scanner.path)
    described = scanner if isinstance(scanner, Scanner) else scanner.scanner
    mismatches = [*_sampling(described, calibration.scanner), *_fields(facts, calibration.acquisition)]
    if mismatches:
        raise InputError(
            f"The system matrix {calibration.path} does not match {source}: {_contrasted(mismatches)}. "
            "Use a matrix that was made with the same settings."
        )
    if isinstance(scanner, Scan) and not len(np.intersect1d(scanner.bins, calibration.bins)):
        raise InputError(
            f"{calibration.path} and {source} have no frequency in common. Export both with the same."
        )


def check_background(scan: Scan, empty: Scan) -> None:
    """Raise `InputError` if the empty-bore scan `empty` cannot be subtracted from `scan`."""
    for side in (scan, empty):
        if side.is_background_corrected:
            raise InputError(f"{side.path} has had its background subtracted. Use the raw file, or no other.")
    mismatches = [*_sampling(scan.scanner, empty.scanner), *_fields(scan.acquisition, empty.acquisition)]
    for what, ours, theirs in (
        ("frames of", scan.scanner.frame_shape, empty.scanner.frame_shape),
        ("stored frequencies", len(scan.bins), len(np.intersect1d(scan.bins, empty.bins))),
        ("chain corrected", scan.is_transfer_function_corrected, empty.is_transfer_function_corrected),
    ):
        if ours != theirs and not mismatches:
            mismatches.append((what, str(ours), str(theirs)))
    if mismatches:
        raise InputError(
            f"The background {empty.path} does not match {scan.path}: {_contrasted(mismatches)}. "
            "Use one that was taken with the same settings."
        )


def field_differences(scanner: Scanner, scan: Scan) -> str:
    """List how the fields in a scan's header differ from a scanner's. Empty if they agree or are unknown."""
    return _contrasted(_fields(acquisition_of(scanner), scan.acquisition))


def _contrasted(mismatches: Iterable[_Mismatch]) -> str:
    return "; ".join(f"{what} {theirs} against {ours}" for what, ours, theirs in mismatches)


def _listed(values: Iterable[float], unit: str) -> str:
    return f"{', '.join(f'{value + 0.0:.7g}' for value in values)} {unit}"


def _sampling(ours: Scanner, theirs: Scanner) -> Iterator[_Mismatch]:
    if ours.receiver.channels != theirs.receiver.channels:
        yield "receive channels", str(ours.receiver.channels), str(theirs.receiver.channels)
    elif ours.receiver.axes and theirs.receiver.axes and ours.receiver.axes != theirs.receiver.axes:
        yield "receive channels along", ", ".join(ours.receiver.axes), ", ".join(theirs.receiver.axes)
    if not math.isclose(ours.bin_width_hz, theirs.bin_width_hz, rel_tol=FREQUENCY_TOLERANCE):
        one, other = (
            f"{side.period_samples} samples at {side.sample_rate_hz / 1e6:.7g} MS/s"
            for side in (ours, theirs)
        )
        yield "sampling of", one, other
    # A field-free line's matrix covers only one angle, so its periods may differ.
    if ours.periods != theirs.periods and ours.trajectory.encoding != "line":
        yield "periods in a frame", str(ours.periods), str(theirs.periods)


def _differ(ours: Array, theirs: Array) -> bool:
    return bool(np.abs(ours - theirs).max() > FIELD_TOLERANCE * np.abs(theirs).max())


def _fields(ours: Acquisition, theirs: Acquisition) -> Iterator[_Mismatch]:
    if ours.gradient is not None and theirs.gradient is not None:
        for one, other in zip(ours.gradient[:, 0], theirs.gradient[:, 0], strict=False):
            if _differ(one, other):
                is_diagonal = not ((one != 0) | (other != 0))[~np.eye(3, dtype=bool)].any()
                shown = [_listed(np.diag(side) if is_diagonal else side.flat, "T/m") for side in (one, other)]
                yield "gradient", shown[0], shown[1]
                break
    if any(
        not side.drive_frequencies_hz or not side.dividers[side.is_driven].all() for side in (ours, theirs)
    ):
        return
    # Compare frequencies coil by coil only if both sides say which coils are driven.
    knows_coils = all(side.strengths_t is not None and side.strengths_t.any() for side in (ours, theirs))
    one, other = (np.array(side.drive_frequencies_hz) for side in (ours, theirs))
    if not knows_coils:
        one, other = np.sort(one), np.sort(other)
    if len(one) != len(other) or not np.allclose(one, other, rtol=FREQUENCY_TOLERANCE):
        yield "drive frequencies", _listed(one, "Hz"), _listed(other, "Hz")
    elif knows_coils:
        yield from _drive(ours, theirs)


def _drive(ours: Acquisition, theirs: Acquisition) -> Iterator[_Mismatch]:
    assert ours.strengths_t is not None
    assert theirs.strengths_t is not None
    periods = min(len(ours.strengths_t), len(theirs.strengths_t))
    one, other = ours.strengths_t[:periods, ours.is_driven], theirs.strengths_t[:periods, theirs.is_driven]
    if one.shape != other.shape or _differ(np.abs(one), np.abs(other)):
        yield "drive strength", _listed(one[0] * 1e3, "mT"), _listed(other[0] * 1e3, "mT")
        return
    if ours.phases_rad is not None and theirs.phases_rad is not None:
        one = ours.phases_rad[:periods, ours.is_driven] + np.pi * (one < 0)
        other = theirs.phases_rad[:periods, theirs.is_driven] + np.pi * (other < 0)
        if np.abs(np.angle(np.exp(1j * (one - other)))).max() > PHASE_TOLERANCE_RAD:
            yield "drive phase", _listed(one[0].round(3), "rad"), _listed(other[0].round(3), "rad")
    if ours.waveforms is not None and theirs.waveforms is not None:
        one, other = ours.waveforms[ours.is_driven], theirs.waveforms[theirs.is_driven]
        if (one != other).any():
            yield "drive waveform", ", ".join(one), ", ".join(other)
