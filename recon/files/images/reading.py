"""Images read back from MDF, NumPy and NIfTI files, one frame at a time."""

import contextlib
import gzip
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.bart import TIME_AXIS, is_bart, open_bart
from recon.files.binary import open_npy
from recon.files.calibration import checked_grid, grid_through, visiting_order, voxels_at
from recon.files.hdf5 import Fields, as_numbers, is_hdf5, is_numeric
from recon.files.images.matlab import read_matlab_images
from recon.files.inputs import MAXIMUM_FRAMES, MAXIMUM_VOXELS, check_count, check_finite, first_bytes, reading
from recon.files.mdf.grids import read_grid, read_order
from recon.files.mdf.header import read_version

NIFTI_ENDINGS = (".nii", ".nii.gz")
_METRES = {"meter": 1.0, "mm": 1e-3, "micron": 1e-6}
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


@dataclass(eq=False)
class ImageFile:
    """An open series of reconstructed images.

    Indexing reads one image, as float32 or complex64: (z, y, x), or (tracers, z, y, x) for several tracers.
    `interval_s` is the time between images, or None if it is unknown.
    """

    path: Path
    grid: Grid
    frame_count: int
    tracers: int
    interval_s: float | None
    read: Callable[[int], Array]
    """Reads one frame's values, tracer by tracer and in grid order, in any shape."""
    resources: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)

    def __post_init__(self) -> None:
        if min(self.frame_count, self.tracers) < 1:
            raise InputError(f"{self.path} holds no image. Reconstruct it again.")
        check_count(self.path, "frames", self.frame_count, MAXIMUM_FRAMES)
        check_count(self.path, "voxels in all tracers", self.tracers * self.grid.voxels, 4 * MAXIMUM_VOXELS)

    def __len__(self) -> int:
        return self.frame_count

    def __getitem__(self, index: int) -> Array:
        index = range(self.frame_count)[index]
        with reading(self.path), np.errstate(all="ignore"):
            values = as_numbers(np.asarray(self.read(index))).reshape(self.tracers, *self.grid.shape)
            values = np.ascontiguousarray(values, np.complex64 if values.dtype.kind == "c" else np.float32)
        check_finite(self.path, values, f"image {index}")
        return values[0] if self.tracers == 1 else values

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(self.frame_count))

    def close(self) -> None:
        """Close the file."""
        self.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def open_images(path: Path, array: str = "", axes: str = "") -> ImageFile:
    """Open a series of reconstructed images. They are read on demand.

    Parameters
    ----------
    path : Path
        An .mdf, .npy, .mat, .cfl, .nii or .nii.gz file.
    array : str, optional
        The variable of a .mat file that holds several.
    axes : str, optional
        That variable's axes, by default "xyztc": t stands for frames and c for tracers.

    Returns
    -------
    ImageFile
        A sequence of (z, y, x) arrays, or (tracers, z, y, x) for several tracers, with its `grid` and
        `interval_s`. Close it, or use it in a `with` block.

    Raises
    ------
    InputError
        If the file is missing, damaged or holds no images.
    """
    path = Path(path)
    first_bytes(path)
    with contextlib.ExitStack() as stack, reading(path):
        if path.suffix.lower() == ".mat":
            stored = read_matlab_images(path, array, axes)
            grid = checked_grid(path, np.array(stored.shape[:1:-1]), None, None)
            images = ImageFile(path, grid, len(stored), stored.shape[1], None, stored.__getitem__)
        elif array or axes:
            raise InputError(f"{path} is no .mat file, and names its own axes. Leave out --array and --axes.")
        elif path.suffix.lower() == ".npy":
            images = _read_npy(path)
        elif is_bart(path):
            images = _read_bart(path)
        elif path.name.lower().endswith(NIFTI_ENDINGS):
            images = _read_nifti(path, stack)
        elif path.suffix.lower() == ".mdf" or is_hdf5(path):
            images = read_mdf_images(stack.enter_context(contextlib.closing(Fields(path))))
        else:
            raise InputError(
                f"{path} is in no known format of images. These are read: .mdf, .npy, .nii(.gz), .mat, .cfl."
            )
        images.resources = stack.pop_all()
        return images


def _read_npy(path: Path) -> ImageFile:
    array = open_npy(path)
    rank = len(array.shape)
    if not 2 <= rank <= 5 or not is_numeric(array.dtype):
        raise InputError(
            f"{path} holds {array.dtype} of shape {array.shape}. Save numbers as (frames, z, y, x)."
        )
    grid = checked_grid(path, np.array((1, *array.shape)[:-4:-1]), None, None)
    frames, tracers = (*array.shape[:-3], 1, 1)[:2]
    return ImageFile(path, grid, frames, tracers, None, lambda index: array[index if rank > 3 else ...])


def _read_bart(path: Path) -> ImageFile:
    array = open_bart(path)
    grid = checked_grid(path, np.array((*array.shape, 1, 1)[:3]), None, None)
    frames, layers = math.prod(array.shape[TIME_AXIS:]), math.prod(array.shape[3:TIME_AXIS])
    return ImageFile(path, grid, frames, layers, None, array.T.reshape(frames, -1).__getitem__)


def read_mdf_images(fields: Fields) -> ImageFile:
    """Open the images in an MDF file's /reconstruction group."""
    name = "reconstruction/data"
    dataset = fields.dataset(name)
    if dataset is None:
        raise InputError(
            f"{fields.path} holds no images. If it holds a scan, run 'fieldfree recon' on it first."
        )
    read_version(fields)
    if dataset.ndim not in (2, 3) or not is_numeric(dataset.dtype):
        raise fields.wrong(name, f"has the shape {dataset.shape}, not (frames, voxels, tracers) of numbers")
    frames, count, tracers = (*dataset.shape, 1)[:3]
    grid, positions = (
        read_grid(fields, "reconstruction"),
        fields.vector("reconstruction/positions", 3 * count),
    )
    voxels = None
    if positions is not None and (grid is None or grid.voxels != count):
        grid = grid or grid_through(positions.reshape(-1, 3))
        voxels = voxels_at(grid, positions.reshape(-1, 3)) if grid else None
    grid = grid or checked_grid(fields.path, np.array([count, 1, 1]), None, None)
    if voxels is None and grid.voxels != count:
        raise fields.wrong(name, f"has {count} voxels, but the grid has {list(grid.size)}")
    if voxels is None and (order := read_order(fields, "reconstruction")) != "xyz":
        voxels = np.argsort(visiting_order(grid, order))

    def read(index: int) -> Array:
        stored = as_numbers(dataset[index]).reshape(count, tracers).T
        if voxels is None:
            return stored
        placed = np.zeros((tracers, grid.voxels), stored.dtype)
        placed[:, voxels] = stored
        return placed

    interval_s = fields.number("reconstruction/_frameInterval")
    return ImageFile(fields.path, grid, frames, tracers, interval_s if interval_s > 0 else None, read)


def _read_nifti(path: Path, stack: contextlib.ExitStack) -> ImageFile:
    import nibabel

    # One open stream: opening a compressed file for each frame would unpack all before it again.
    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
    file = stack.enter_context(opener(path, "rb"))
    start = file.read(348)
    file.seek(0)
    if start[344:347] != b"n+1" and start[4:7] != b"n+2":
        raise InputError(f"{path} is not a NIfTI file, as its name suggests. Check what wrote it.")
    image: Any = (nibabel.Nifti2Image if start[4:7] == b"n+2" else nibabel.Nifti1Image).from_stream(file)
    shape = (*image.shape, 1, 1, 1, 1)[:5]
    if len(image.shape) > 5 or not is_numeric(image.get_data_dtype()):
        raise InputError(f"{path} has the shape {image.shape}. Save numbers as (x, y, z, frames).")
    space, time = image.header.get_xyzt_units()
    # Reorient to the nearest scanner axes. Any oblique rotation that remains is dropped.
    orientation = nibabel.orientations.io_orientation(image.affine)
    affine = image.affine @ nibabel.orientations.inv_ornt_aff(orientation, shape[:3])
    size = np.array(shape[:3])[np.argsort(orientation[:, 0])]
    # Files of other programs often name no unit and mean mm. Ours name none where there is no scale.
    is_unscaled = space == "unknown" and np.allclose(affine[:3, :3], np.eye(3))
    metres = 0.0 if is_unscaled else _METRES.get(space, 1e-3)
    extent = np.linalg.norm(affine[:3, :3], axis=0) * size * metres
    grid = checked_grid(path, size, extent, (affine[:3, :3] @ ((size - 1) / 2) + affine[:3, 3]) * metres)
    interval_s = float(image.header["pixdim"][4]) * _SECONDS.get(time, 0.0)

    def read(index: int) -> Array:
        values = image.dataobj[:, :, :, index] if len(image.shape) > 3 else np.asarray(image.dataobj)
        return np.asarray(
            nibabel.orientations.apply_orientation(values.reshape(*shape[:3], -1), orientation).T
        )

    return ImageFile(path, grid, shape[3], shape[4], interval_s if interval_s > 0 else None, read)
