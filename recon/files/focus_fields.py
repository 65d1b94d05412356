"""Compare the focus fields (MDF's offset fields) of a scan and a system matrix."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.scan import Scan

# At a gradient of 1 T/m, this moves an image by 0.01 mm.
_TOLERANCE_T = 1e-5


def _offsets_t(scan: Scan) -> Array:
    """Return the focus fields as (periods, slots, 3). A file that states none has none."""
    offsets_t = scan.acquisition.offset_fields
    return np.zeros((scan.scanner.periods, 1, 3)) if offsets_t is None else offsets_t


def _listed(offset_t: Array) -> str:
    return f"({', '.join(f'{value * 1e3 + 0.0:.4g}' for value in offset_t)}) mT"


def check_not_swept(scan: Scan) -> None:
    """Raise `InputError` if the focus field changes within a period."""
    if np.ptp(_offsets_t(scan), axis=1).max() > _TOLERANCE_T:
        raise InputError(
            f"The focus field of {scan.path} (/acquisition/offsetField) changes within a period, which would "
            "smear the image. Hold it still during each period, or use a scan and a system matrix that were "
            "measured with the very same focus fields."
        )


def check_same_focus_fields(scan: Scan, calibration: Scan) -> None:
    """Raise `InputError` unless both have the same focus fields. It is for a matrix that cannot be moved."""
    ours, theirs = _offsets_t(scan), _offsets_t(calibration)
    if len(theirs) not in (1, len(ours)):
        return  # `check_same_scanner` names the periods.
    is_comparable = ours.shape[1] == theirs.shape[1] or 1 in (ours.shape[1], theirs.shape[1])
    if is_comparable and np.abs(ours - theirs).max() <= _TOLERANCE_T:
        return
    check_not_swept(scan)
    check_not_swept(calibration)
    ours, theirs = np.broadcast_arrays(ours[:, 0], theirs[:, 0])
    if (gaps_t := np.abs(ours - theirs).max(axis=1)).max() > _TOLERANCE_T:
        raise InputError(
            f"{scan.path} has a focus field (offset field) of {_listed(ours[gaps_t.argmax()])}, and "
            f"{calibration.path} has {_listed(theirs[gaps_t.argmax()])}. The matrix cannot be moved there, "
            "because the scan states no sine drive with a diagonal gradient. Describe its fields in "
            "[scanner.trajectory], or calibrate at the scan's focus field."
        )


def focus_field_difference_t(offsets_t: Array, calibration: Scan) -> Array:
    """Return the scan's focus field less the matrix's, (3,) in T, which must be the same in every period.

    `offsets_t` are the scan's focus fields, (periods, 3).
    """
    check_not_swept(calibration)
    own_t = _offsets_t(calibration)[:, 0]
    if len(own_t) != len(offsets_t) and 1 not in (len(own_t), len(offsets_t)):
        return np.zeros(3)  # `check_same_scanner` names the periods.
    differences_t = offsets_t - own_t
    if np.ptp(differences_t, axis=0).max() > _TOLERANCE_T:
        raise InputError(
            f"The focus fields (offset fields) in the periods of {calibration.path} are not those of the "
            "scan, even if all are shifted alike. Use a calibration of one patch, or of the same sequence."
        )
    return np.asarray(differences_t[0])
