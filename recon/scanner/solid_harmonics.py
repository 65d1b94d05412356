"""A static magnetic field as a sum of solid harmonics, and its fit to measured points.

The expansion is that of Boberg, Knopp and Möddel, Eur. J. Appl. Math. 36(5), 1012-1039, 2025.
"""

import math

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.core.model import Model

_USUAL_DEGREE = 4
_POINTS_PER_TERM = 1.4
# Beyond this, the points do not tell some harmonics apart, and the fit swings between them.
_WORST_CONDITION = 300.0
# The fit is used up to this many times as far from the centre as the measured points reach.
_REACH = 1.2
_ZERO_TOLERANCE_M = 1e-8
_CHUNK = 8192


def solid_harmonics(points: Array, degree: int) -> Array:
    """Evaluate the real, Schmidt semi-normalised solid harmonics at (points, 3).

    Returns ((degree + 1) ** 2, points). Row l * (l + 1) + m holds degree l and order m.
    """
    x, y, z = points.T
    squared = x * x + y * y + z * z
    terms = np.empty(((degree + 1) ** 2, len(points)))
    around = np.ones(len(points), complex)
    for order in range(degree + 1):
        # Legendre's recurrence, multiplied through by the power of the radius.
        before, now = np.zeros(len(points)), np.full(len(points), float(math.prod(range(1, 2 * order, 2))))
        for level in range(order, degree + 1):
            norm = math.sqrt((2 - (order == 0)) / math.perm(level + order, 2 * order))
            terms[level * (level + 1) - order] = norm * now * around.imag
            terms[level * (level + 1) + order] = norm * now * around.real
            following = (2 * level + 1) * z * now - (level + order) * squared * before
            before, now = now, following / (level - order + 1)
        around = around * (x + 1j * y)
    return terms


def _in_mm(point_m: Array | Vector3) -> str:
    return "(" + ", ".join(f"{1e3 * value:.1f}" for value in point_m) + ") mm"


class HarmonicField(Model):
    """A fitted field. Positions are in the scanner's coordinates, in metres, and fields in tesla."""

    coefficients_t: tuple[Vector3, ...]
    center_m: Vector3
    radius_m: float
    """The sphere about `center_m` that encloses the measured points. It is the harmonics' unit of length."""
    corners_m: tuple[Vector3, Vector3]
    """The least and greatest coordinates of the measured points."""
    residual_t: float
    """The root mean square of measurement minus fit, over all points and components."""

    @property
    def degree(self) -> int:
        """The highest degree of the harmonics."""
        return math.isqrt(len(self.coefficients_t)) - 1

    def at(self, points_m: Array) -> Array:
        """Return the field (points, 3) at (points, 3). Raises InputError far outside the measured points."""
        self.check_covers(points_m)
        return self._unchecked(points_m)

    def jacobian(self, point_m: Array) -> Array:
        """Return the gradient (3, 3) in T/m: a row for each component, a column for each direction."""
        step_m = 1e-5 * self.radius_m
        ahead, behind = (self._unchecked(point_m + sign * step_m * np.eye(3)) for sign in (1, -1))
        return np.asarray((ahead - behind).T / (2 * step_m))

    def zeros(self, uniform_t: Array) -> Array:
        """Return the field-free point (count, 3) for each of the added uniform fields (count, 3)."""
        center = np.array(self.center_m)
        inverse = np.linalg.pinv(self.jacobian(center))
        points = center - (uniform_t + self._unchecked(center[None])) @ inverse.T
        for start in range(0, len(points), _CHUNK):
            some = points[start : start + _CHUNK]
            for _ in range(100):
                rest_t = self._unchecked(some) + uniform_t[start : start + _CHUNK]
                some -= (step := rest_t @ inverse.T)
                # The polynomial has false zeros far out, so stop before running towards them.
                is_lost = np.abs(some - center).max() > 2 * self.radius_m
                if is_lost or np.abs(step).max() < _ZERO_TOLERANCE_M:
                    break
            self.check_covers(some)
            if np.abs(rest_t).max() > 1e-5:
                raise InputError(
                    "The measured selection field has no single field-free point for some drive fields. "
                    "Check scanner.fields.selection_file, or lower scanner.fields.degree."
                )
        return np.asarray(points)

    def check_covers(self, points_m: Array) -> None:
        """Raise InputError if any of (points, 3) lies where the fit would be a far extrapolation."""
        low, high = np.array(self.corners_m)
        beyond = np.maximum(
            np.linalg.norm(points_m - self.center_m, axis=1) / self.radius_m,
            (np.abs(2 * points_m - low - high) / (high - low)).max(axis=1),
        )
        if len(beyond) and beyond.max() > _REACH:
            raise InputError(
                f"The selection field is needed at {_in_mm(points_m[beyond.argmax()])}, too far outside the "
                f"points of scanner.fields.selection_file to extrapolate: they span {_in_mm(low)} to "
                f"{_in_mm(high)}, within {1e3 * self.radius_m:.1f} mm of {_in_mm(self.center_m)}. Measure a "
                "larger region, or keep the drive, the focus field, the grid and the phantom inside it."
            )

    def _unchecked(self, points_m: Array) -> Array:
        terms = solid_harmonics((points_m - self.center_m) / self.radius_m, self.degree)
        return np.asarray(terms.T @ np.array(self.coefficients_t))


def fit_field(positions_m: Array, fields_t: Array, degree: int | None = None) -> HarmonicField:
    """Fit solid harmonics to a measured field by least squares.

    Parameters
    ----------
    positions_m, fields_t : ndarray
        (points, 3) each.
    degree : int, optional
        The highest degree. By default 4, or as much as the points determine.

    Raises
    ------
    ValueError
        If the points are too few, or lie so that they do not determine the harmonics.
    """
    center = positions_m.mean(axis=0)
    radius_m = float(np.linalg.norm(positions_m - center, axis=1).max())
    for tried in [degree] if degree else range(_USUAL_DEGREE, 0, -1):
        needed = math.ceil(_POINTS_PER_TERM * (tried + 1) ** 2)
        if len(np.unique(positions_m, axis=0)) < needed:
            fault = f"degree {tried} needs {needed} different points or more"
            continue
        terms = solid_harmonics((positions_m - center) / radius_m, tried).T
        coefficients, _, _, singular = np.linalg.lstsq(terms, fields_t)
        if singular[-1] * _WORST_CONDITION < singular[0]:
            fault = f"its points lie in too few planes for degree {tried}"
            continue
        return HarmonicField(
            coefficients_t=coefficients.tolist(),
            center_m=center.tolist(),
            radius_m=radius_m,
            corners_m=(positions_m.min(axis=0).tolist(), positions_m.max(axis=0).tolist()),
            residual_t=float(np.sqrt(np.mean((terms @ coefficients - fields_t) ** 2))),
        )
    raise ValueError(fault)
