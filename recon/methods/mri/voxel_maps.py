"""Read masks, sensitivities, B0 and displacement maps, and resample them to the image's grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files import open_images
from recon.files.bart import is_bart
from recon.files.images.reading import NIFTI_ENDINGS
from recon.files.named_arrays import is_column_major, load_array
from recon.methods.mri.grids import MriGrids, grid_of
from recon.methods.mri.settings import MriSettings


@dataclass(frozen=True, eq=False)
class VoxelMaps:
    """The mask, sensitivities, off-resonance and displacement of each voxel. Shapes end in (z, y, x)."""

    mask: Array
    coils: Array | None = None
    offsets_hz: Array | None = None
    displacements_m: Array | None = None
    """(3, z, y, x) displacements along x, y and z."""

    @property
    def key(self) -> list[object]:
        """The maps, for a cache key."""
        return [self.mask, self.coils, self.offsets_hz, self.displacements_m]


def read_maps(settings: MriSettings, grids: MriGrids, coils: int, slices: int) -> list[VoxelMaps]:
    """Read the maps of each slice, on the solved grid. A map without a scale covers the scan's own field."""
    field, grid = grids.field, grids.solved
    allowed, in_image = np.ones(grid.shape, bool), np.zeros(grid.shape, bool)
    in_image[grids.crop] = True

    def read(path: Path | None, what: str, count: int, is_real: bool = True) -> Array | None:
        if path is None:
            return None
        values, source = _load(path, what, count, grids, slices)
        if not is_real:
            # In the margin of an oversampled scan, nothing can be unfolded without sensitivities.
            is_covered = 2 * np.abs(grid.positions() - source.center_m) <= source.extent_m
            allowed[~in_image & ~is_covered.all(axis=1).reshape(grid.shape)] = False
        elif is_bart(path) and not values.imag.any():
            values = values.real
        if is_real and np.iscomplexobj(values):
            raise InputError(f"{path} holds complex numbers, but {what} is real. Choose another file.")
        if what == "a mask":
            values = values != 0
        if slices == 1:
            return resample(values, source, grid)[None]
        planes = np.broadcast_to(values, (count, slices, *values.shape[2:]))
        return np.stack([resample(planes[:, n : n + 1], source, grid) for n in range(slices)])

    axes = 3 - field.size.count(1)
    masks = read(settings.mask_file, "a mask", 1)
    sensitivities = read(settings.coils_file, f"the sensitivity of {coils} coils", coils, is_real=False)
    offsets = read(settings.b0_file, "a B0 map", 1)
    displacements = read(settings.displacement_file, f"a displacement along {axes} axes", axes)
    if settings.circular_mask:
        across = ((grid.positions() - grids.image.center_m) / grids.image.extent_m)[:, :2]
        allowed &= (np.linalg.norm(across, axis=1) <= 0.5).reshape(grid.shape)
    if masks is not None and not ((masks >= 0.5) & allowed).any():
        raise InputError(f"{settings.mask_file} leaves no voxel to solve for. Choose another mask.")
    if sensitivities is not None and not sensitivities.any():
        raise InputError(f"{settings.coils_file} is zero everywhere. Choose other sensitivities.")
    return [
        VoxelMaps(
            allowed if masks is None else allowed & (masks[n, 0] >= 0.5),
            None if sensitivities is None else sensitivities[n],
            None if offsets is None else offsets[n, 0],
            None if displacements is None else np.pad(displacements[n], [(0, 3 - axes), *[(0, 0)] * 3]),
        )
        for n in range(slices)
    ]


def resample(values: Array, source: Grid, target: Grid, order: int = 1) -> Array:
    """Resample (maps, z, y, x) to another grid by splines of this order, holding the edge values."""
    from scipy.ndimage import map_coordinates

    places = [
        (target.coordinates(axis) - source.coordinates(axis)[0]) / source.pitch_m[axis] for axis in (2, 1, 0)
    ]
    points, kind = np.meshgrid(*places, indexing="ij"), np.result_type(values, float)
    return np.stack(
        [map_coordinates(one.astype(kind), points, order=order, mode="nearest") for one in values]
    )


def _load(path: Path, what: str, count: int, grids: MriGrids, slices: int) -> tuple[Array, Grid]:
    """Read a map as (count, z, y, x), with its grid. For a scan of several slices, z counts them."""
    own, field = None, grids.field
    if path.name.lower().endswith(NIFTI_ENDINGS):
        with open_images(path) as images:
            stored, own = np.stack(list(images)), images.grid
        values = stored.reshape(-1, *own.shape)
    else:
        stored = load_array(path)
        values = _arranged(np.squeeze(stored.T if is_column_major(path) else stored), count, field)
    is_flat = field.size[2] == 1
    if values.ndim != 4 or len(values) != count or (is_flat and values.shape[1] not in (1, slices)):
        layers = [str(count)] * (count > 1) + ["z"] * (not is_flat) + [str(slices)] * (slices > 1)
        raise InputError(
            f"{path} has the shape {stored.shape}, but {what} for this scan has the shape "
            f"({', '.join([*layers, 'y', 'x'])}); in NIfTI, MATLAB and BART, reversed. Save it so."
        )
    size = values.shape[3], values.shape[2], 1 if is_flat else values.shape[1]
    spanned = np.array(field.size) > 1
    if (
        own is None
        or not own.has_scale
        or np.allclose(np.divide(own.extent_m, field.extent_m)[spanned], 1, rtol=0.02)
    ):
        is_wide = np.equal(size, grids.encoded.size) & (own is None or not own.has_scale)
        extent_m = np.where(is_wide, grids.encoded.extent_m, field.extent_m)
        return values, grid_of(np.array(size), extent_m, fft_origin=grids.has_fft_origin or is_bart(path))
    if (np.abs(own.center_m) >= np.divide(own.extent_m, 2))[spanned].any():
        raise InputError(
            f"{path} lies about {own.center_m} m and misses the centre of the image. Save it with its origin "
            "there, or over the scan's own field of view."
        )
    x, y, z = np.where(spanned, own.extent_m, field.extent_m).tolist()
    return values, Grid(size, (x, y, z), own.center_m)


def _arranged(values: Array, count: int, field: Grid) -> Array:
    if count == 1:
        values = values[None]
    elif values.ndim and values.shape[0] != count == values.shape[-1]:
        values = np.moveaxis(values, -1, 0)
    if values.ndim - 1 < (1 if field.size[1] == 1 else 2 if field.size[2] == 1 else 3):
        return values
    return values.reshape(len(values), *[1] * (4 - values.ndim), *values.shape[1:])
