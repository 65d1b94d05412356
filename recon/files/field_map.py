"""Read a measured selection field from HDF5 or CSV, and put it into a scanner."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.inputs import first_bytes, reading
from recon.files.tables import read_table
from recon.scanner import Scanner
from recon.scanner.measured_fields import MappedLissajous
from recon.scanner.solid_harmonics import HarmonicField, fit_field

COLUMNS = "x_m", "y_m", "z_m", "bx_t", "by_t", "bz_t"
# No scanner is larger or stronger, so such a map is in millimetres or millitesla.
_LARGEST_RADIUS_M, _STRONGEST_T_PER_M = 1.0, 100.0
# Relative to the field's variation, and to its strongest gradient.
_WORST_RESIDUAL, _WORST_DIVERGENCE = 0.1, 0.2
# Gridding and deconvolution take the gradient as diagonal. This is relative to each row's own entry.
_WORST_SKEW = 0.25


def is_field_map(path: Path) -> bool:
    """Return whether a file looks like a field map, in either form."""
    if not path.is_file():
        return False
    with reading(path):
        if not is_hdf5(path):
            return b"bx_t" in first_bytes(path, 4096).replace(b"\0", b"").lower()
        with contextlib.closing(Fields(path)) as fields:
            return "positions" in fields and "fields" in fields


def read_field_map(path: Path) -> tuple[Array, Array]:
    """Read positions in metres and fields in tesla, (points, 3) each."""
    first_bytes(path)
    with reading(path):
        if is_hdf5(path):
            return _read_hdf5(path)
    table = read_table(path)
    names = [name.lower() for name in table.names]
    if any(names.count(column) != 1 for column in COLUMNS) or np.iscomplexobj(table.values):
        raise InputError(
            f"{path} is not a field map. It needs real numbers under the heading {','.join(COLUMNS)}, "
            "in metres and tesla."
        )
    values = table.values[:, [names.index(column) for column in COLUMNS]]
    return values[:, :3], values[:, 3:]


def _read_hdf5(path: Path) -> tuple[Array, Array]:
    with contextlib.closing(Fields(path)) as file:
        if "positions" not in file or "fields" not in file:
            raise InputError(f"{path} is not a field map. It needs the datasets 'positions' and 'fields'.")
        for name, unit in (("unitCoords", "m"), ("unitFields", "T")):
            if name in file and (given := file.text(name)) != unit:
                raise InputError(f"{path} has {name} = {given!r}. Convert it to {unit!r}.")
        positions, fields = file.array("positions"), file.array("fields")
    if positions is None or fields is None:
        raise InputError(f"{path} holds no readings. Save the field map again.")
    is_real = not (np.iscomplexobj(positions) or np.iscomplexobj(fields))
    fits = positions.shape[1:] == (3,) and fields.shape in (positions.shape, (1, *positions.shape))
    if not (is_real and fits):
        raise InputError(
            f"{path} has positions {positions.shape} and fields {fields.shape}. Save one real field, as "
            "positions (points, 3) and fields (1, points, 3)."
        )
    return positions.astype(float), fields.reshape(-1, 3).astype(float)


def fitted_field(path: Path, degree: int | None = None) -> HarmonicField:
    """Read a field map and fit solid harmonics to it. Raises InputError if it cannot be a magnetic field."""
    positions_m, fields_t = read_field_map(path)
    try:
        field = fit_field(positions_m, fields_t, degree)
    except ValueError as error:
        raise InputError(
            f"Cannot fit the field map {path}: {error}. Measure more points, spread in x, y and z"
            + (", or lower scanner.fields.degree." if degree else ".")
        ) from error
    gradient = field.jacobian(np.array(field.center_m))
    strongest = float(np.abs(gradient).max())
    if field.radius_m > _LARGEST_RADIUS_M or strongest > _STRONGEST_T_PER_M:
        raise InputError(
            f"The field map {path} spans {2 * field.radius_m:.3g} m with a gradient of {strongest:.3g} T/m. "
            "Give positions in metres and fields in tesla."
        )
    if field.residual_t > _WORST_RESIDUAL * np.sqrt(fields_t.var(axis=0).mean()):
        raise InputError(
            f"Solid harmonics of degree {field.degree} miss the field map {path} by "
            f"{1e3 * field.residual_t:.3g} mT rms. Remove wrong readings, or raise scanner.fields.degree."
        )
    if abs(np.trace(gradient)) > _WORST_DIVERGENCE * strongest:
        raise InputError(
            f"The field map {path} has a divergence of {np.trace(gradient):.3g} T/m, and a magnetic field "
            "has none. Check the order and the signs of the probe's axes."
        )
    return field


def describe_field_map(path: Path, degree: int | None = None) -> dict[str, Any]:
    """Summarise a field map: its fit, its field-free point, and the gradient there."""
    field = fitted_field(path, degree)
    try:
        point = field.zeros(np.zeros((1, 3)))[0]
    except InputError:
        point = None
    gradient = field.jacobian(np.array(field.center_m) if point is None else point)
    return {
        "format": "HDF5" if is_hdf5(path) else "CSV",
        "content": "field map",
        "points": len(read_field_map(path)[0]),
        "center_m": list(field.center_m),
        "radius_m": field.radius_m,
        "degree": field.degree,
        "residual_t": field.residual_t,
        "field_free_point_m": None if point is None else point.tolist(),
        "gradient_t_per_m": np.diag(gradient).tolist(),
        "gradient_matrix_t_per_m": gradient.tolist(),
        "notes": "No field-free point lies near the points. The gradient is their centre's."
        * (point is None),
    }


def with_measured_fields(scanner: Scanner) -> Scanner:
    """Return the scanner with the field map that it names fitted and put into its trajectory."""
    path = scanner.fields.selection_file
    if path is None or isinstance(scanner.trajectory, MappedLissajous):
        return scanner
    field = fitted_field(path, scanner.fields.degree)
    trajectory = MappedLissajous(**dict(scanner.trajectory), selection=field)
    gradient = np.abs(field.jacobian(np.array(trajectory.center_m)))
    own = np.diag(gradient)
    if (gradient.sum(axis=1) - own > _WORST_SKEW * own).any() or own.min() < 0.02 * own.max():
        raise InputError(
            f"The field map {path} has no field-free point with its axes along x, y and z; `fieldfree info` "
            "shows its gradient. Give the map in the drive coils' coordinates."
        )
    # Refuse now, and not halfway through a preparation, if the drive leaves the map.
    trajectory.path(np.linspace(0, scanner.duration_s, 1021))
    return scanner.replace(trajectory=trajectory)
