"""The `[scanner.fields]` table, and a Lissajous trajectory in a measured selection field."""

from functools import lru_cache

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.model import FilePath, Model, setting
from recon.scanner.lissajous import Lissajous
from recon.scanner.solid_harmonics import HarmonicField
from recon.scanner.trajectory import PointPath


class MeasuredFields(Model):
    """Field maps that replace the trajectory's ideal fields."""

    selection_file: FilePath | None = setting(
        None,
        "A measured selection field, in place of a Lissajous trajectory's gradient_t_per_m: HDF5, or CSV "
        "headed x_m,y_m,z_m,bx_t,by_t,bz_t.",
    )
    degree: int | None = setting(
        None, "The solid harmonics' highest degree. If left out, 4, or less for few points.", ge=1, le=10
    )


class MappedLissajous(Lissajous):
    """A Lissajous trajectory whose selection field is a fitted map. It is never stored in settings."""

    selection: HarmonicField

    @property
    def gradient(self) -> Vector3:
        """The diagonal of the map's gradient at the centre of the view, in T/m."""
        return _at_rest(self.selection, self.offset_t)[1]

    @property
    def center_m(self) -> Vector3:
        """Where the field-free point lies without a drive."""
        return _at_rest(self.selection, self.offset_t)[0]

    def path(self, times_s: Array) -> PointPath:
        """Return the position of the map's zero and the slew rate at these times."""
        return PointPath(self.selection.zeros(self.drive(times_s)), self.drive(times_s, derivative=True))

    def field_in_space(self, points_m: Array, step: int = 0) -> Array:
        """Return the space factors (points, 3, 4): the map, and the identity."""
        terms = super().field_in_space(points_m, step)
        terms[:, :, 0] = self.selection.at(points_m)
        return terms


@lru_cache(maxsize=8)
def _at_rest(field: HarmonicField, offset_t: Vector3) -> tuple[Vector3, Vector3]:
    point = field.zeros(np.array([offset_t]))[0]
    return tuple(point.tolist()), tuple(np.diag(field.jacobian(point)).tolist())
