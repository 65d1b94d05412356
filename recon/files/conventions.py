"""Check the fields of a scan that are not applied, and so have to be the same in its system matrix."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.scan import Scan

INDUCTION_FACTOR = "acquisition/receiver/inductionFactor"
_TOLERANCE = 0.02


def check_conventions(scan: Scan, matrix: Scan | None) -> None:
    """Raise `InputError`, naming the field, if one that is not applied would make the image wrong.

    `matrix` is the measured matrix, or None if the image comes from a model of the scanner.
    """
    for side in (scan, matrix):
        if side and side.contradiction:
            raise InputError(f"{side.path}: {side.contradiction}. Correct the field that is wrong.")
    if matrix is None:
        factors = scan.must_match.get(INDUCTION_FACTOR)
        if factors is not None and not _agree(factors, factors.flat[:1]):
            raise InputError(
                f"{scan.path}: /{INDUCTION_FACTOR} differs between the channels ({_shown(factors)}), and a "
                "model takes all coils as equally sensitive. Give a matrix that was measured with these "
                "coils (--system-matrix), or divide the data by the factors and remove the field."
            )
        return
    differences = [
        f"/{name} is {_shown(theirs)} against {_shown(ours)}"
        for name, ours in scan.must_match.items()
        if (theirs := matrix.must_match.get(name)) is not None and not _agree(ours, theirs)
    ]
    units = [side.acquisition.unit for side in (matrix, scan)]
    # A transfer function may change the unit, so only files on the same side of it are compared.
    is_same_stage = scan.is_transfer_function_corrected == matrix.is_transfer_function_corrected
    if is_same_stage and units[0] != units[1] and "a.u." not in units:
        differences.append(f"/acquisition/receiver/unit is {units[0]!r} against {units[1]!r}")
    one, other = matrix.acquisition.gradient, scan.acquisition.gradient
    is_swept = any(_swept_gradient(side) is not None for side in (matrix, scan))
    if is_swept and one is not None and other is not None and not _agree(one, other):
        differences.append("/acquisition/gradient changes within a period, and not in the same way")
    if differences:
        raise InputError(
            f"The system matrix {matrix.path} does not match {scan.path}: {'; '.join(differences)}. "
            "Use a matrix that was made with the same coils and settings."
        )


def _swept_gradient(scan: Scan) -> Array | None:
    gradient = scan.acquisition.gradient
    return (
        None if gradient is None or gradient.shape[1] == 1 or _agree(gradient, gradient[:, :1]) else gradient
    )


def _agree(ours: Array, theirs: Array) -> bool:
    try:
        return bool(np.abs(ours - theirs).max() <= _TOLERANCE * np.abs(theirs).max())
    except ValueError:
        return False


def _shown(values: Array) -> str:
    return ", ".join(f"{value:.4g}" for value in values.flat[:4]) + ", ..." * (values.size > 4)
