"""Which places of the sample are enough to align a scanner."""

import math
from collections.abc import Sequence

import numpy as np

from recon.alignment.errors import PlaceError
from recon.alignment.fields import DriveFields, fields_of
from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.scanner import Scanner

LEAST_PLACES = 3
# Lengths as fractions of the field of view.
_SUGGESTED = np.array([[-0.25, 0.15, 0.2], [0.0, 0.0, 0.0], [0.15, 0.3, -0.25], [0.25, -0.2, 0.1]])
_OFF_CENTRE = 0.05
# Places that lie on one line only roughly still tell all; the designed geometry does the rest.
_OFF_LINE = 0.003


def in_millimetres(place_m: Array, fields: DriveFields) -> str:
    """A place as messages give it, such as "(-15.0, 6.0) mm"."""
    shown = place_m[: max(2, fields.scanned[-1] + 1)]
    return f"({', '.join(f'{round(1e3 * value, 1) + 0.0:.1f}' for value in shown)}) mm"


def tolerance_m(fields: DriveFields) -> float:
    """How far a sample may seem from its given place: 1 mm, but in proportion in small and large views."""
    view_m = float(fields.extent_m.max())
    return float(np.clip(1e-3, 0.015 * view_m, 0.05 * view_m))


def suggested_places(scanner: Scanner) -> list[Vector3]:
    """Three places (four in 3D) that suit this scanner, as (x, y, z) in metres, on round figures."""
    fields = fields_of(scanner)
    return _on_round_figures(fields, _SUGGESTED[: max(LEAST_PLACES, len(fields.scanned) + 1)])


def further_place(scanner: Scanner, places_m: Sequence[Vector3]) -> Vector3:
    """One more place that suits this scanner, far from those given."""
    candidates = _on_round_figures(fields_of(scanner), np.vstack([_SUGGESTED, -_SUGGESTED]))
    return max(candidates, key=lambda place: min(math.dist(place, other) for other in places_m))


def _on_round_figures(fields: DriveFields, fractions: Array) -> list[Vector3]:
    step_m = 10.0 ** np.floor(np.log10(fields.extent_m[fields.scanned].min() / 10))
    places = np.round(np.round((fields.center_m + fractions * fields.extent_m) / step_m) * step_m, 9) + 0.0
    return [(x, y, z) for x, y, z in places.tolist()]


def check_places(scanner: Scanner, places_m: Sequence[Vector3]) -> None:
    """Raise InputError unless samples at these places, (x, y, z) in metres, can align the scanner."""
    fields = fields_of(scanner)
    advice = ", ".join(in_millimetres(np.array(place), fields) for place in suggested_places(scanner))
    if len(places_m) < LEAST_PLACES:
        raise InputError(
            f"Too few places: alignment needs scans at {LEAST_PLACES} or more, and has {len(places_m)}. "
            f"Scan the sample at {advice}, for example."
        )
    places, scanned = np.array(places_m, float), fields.scanned
    fractions = (places - fields.center_m)[:, scanned] / fields.extent_m[scanned]
    for place, fraction in zip(places, fractions, strict=True):
        if not (np.abs(fraction).max() <= 0.5 + 1e-9 and np.abs(place).max() < np.inf):
            view = " x ".join(f"{1e3 * extent:.4g}" for extent in fields.extent_m[scanned])
            raise PlaceError(
                f"The place {in_millimetres(place, fields)} lies outside the field of view of {view} mm. "
                "Measure it from the scanner's centre. Scripts and --at take it in metres."
            )
    for axis in sorted({0, 1, 2} - set(scanned.tolist())):
        if (off_m := np.abs(places[:, axis] - fields.center_m[axis]).max()) > tolerance_m(fields):
            raise PlaceError(
                f"A place lies {1e3 * off_m:.3g} mm along {'xyz'[axis]} from the plane that this scanner "
                "images. Put the sample in that plane."
            )
    spreads = np.linalg.svd(fractions - fractions.mean(axis=0), compute_uv=False)
    if spreads[:2].min() < _OFF_LINE:
        raise InputError(
            f"The places {'lie on one line' if spreads[0] > _OFF_LINE else 'are all the same'}, so an image "
            f"cannot be told from its mirror image. Scan the sample at {advice}, for example."
        )
    is_off = np.abs(fractions) >= _OFF_CENTRE
    for axis in scanned[~is_off.any(axis=0)]:
        raise InputError(
            f"No place lies off the centre along {'xyz'[axis]}, so that direction cannot be told from its "
            f"mirror image. Scan the sample at {advice}, for example."
        )
    if is_off.sum(axis=1).max() < min(2, len(scanned)):
        raise InputError(
            "Every place lies on an axis, so none checks another. Add one that lies off the axes, "
            f"such as {in_millimetres(np.array(suggested_places(scanner)[0]), fields)}."
        )


def unchecked_axes(fields: DriveFields, places_m: Array) -> list[str]:
    """The axes whose scale rests on one place alone, so that a mistake in it would go unnoticed."""
    offsets = np.abs(places_m - fields.center_m)
    counts = (offsets >= _OFF_CENTRE * fields.extent_m).sum(axis=0)
    return [] if fields.unknowns else ["xyz"[axis] for axis in fields.scanned if counts[axis] < 2]
