"""Image writers that keep the voxel values: MDF, NumPy, BART and NIfTI."""

import contextlib
import gzip
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.bart import AXES, ECHO_AXIS, TIME_AXIS, bart_header
from recon.files.images.writer import ImageWriter
from recon.files.mdf.writing import grid_fields, put, write_header
from recon.files.outputs import create_hdf5

_NIFTI_1_LONGEST_AXIS = 32767


class MdfWriter(ImageWriter):
    """Writer of MDF files with a /reconstruction group."""

    def finish(self) -> None:
        """Write the header, the grid and the images."""
        series, source = self.series, self.series.source
        if series.scanner is None:
            raise InputError(
                f"{self.path} would have to describe the scanner, which is not known. Use .nii.gz."
            )
        known: dict[str, Any] = {}
        if source is not None:
            known = {"notes": source.notes, "labels": source.labels, "is_simulation": source.is_simulation}
            if source.scanner.periods == series.scanner.periods:
                known["acquisition"] = source.acquisition
        with create_hdf5(self.place_for(self.path)) as file:
            write_header(file, series.scanner, self.count, settings_text=series.settings_text, **known)
            put(file, grid_fields("reconstruction", series.grid))
            put(file, {"reconstruction/_frameInterval": float(series.interval_s)})
            shape = self.count, series.grid.voxels, self.shape[0]
            dataset = file.create_dataset("reconstruction/data", shape, self.dtype)
            done = 0
            for block in self.blocks():
                dataset[done : done + len(block)] = block.reshape(*block.shape[:2], -1).swapaxes(1, 2)
                done += len(block)


class NpyWriter(ImageWriter):
    """Writer of .npy files: (frames, z, y, x), or (frames, tracers, z, y, x) for several tracers."""

    def finish(self) -> None:
        """Write the images as one array."""
        shape = (self.count, *self.shape[self.shape[0] == 1 :])
        with self.place_for(self.path).open("wb") as file:
            header = {"descr": self.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            for block in self.blocks():
                file.write(block.data)


class BartWriter(ImageWriter):
    """Writer of BART's .cfl and .hdr: x, y, z first, tracers or echoes on axis 5, frames on axis 10."""

    def finish(self) -> None:
        """Write the images as one complex array."""
        shape = [*self.series.grid.size, *[1] * (AXES - 3)]
        shape[ECHO_AXIS], shape[TIME_AXIS] = self.shape[0], self.count
        with self.place_for(self.path).open("wb") as file:
            for image in self.images():
                file.write(image.astype("<c8").data)
        self.place_for(self.path.with_suffix(".hdr")).write_text(bart_header(shape), "ascii", newline="\n")


def affine_mm(grid: Grid) -> Array:
    """Return the 4 x 4 affine from voxel indices (x, y, z) to scanner coordinates in mm.

    An axis of unknown length has 1 mm voxels.
    """
    pitch = np.array([1e3 * pitch or 1.0 for pitch in grid.pitch_m])
    affine = np.diag([*pitch, 1.0])
    affine[:3, 3] = 1e3 * np.array(grid.center_m) - pitch * (np.array(grid.size) - 1) / 2
    return affine


class NiftiWriter(ImageWriter):
    """Writer of NIfTI files: (x, y, z, frames), with tracers on a fifth axis."""

    def finish(self) -> None:
        """Write the header and the images, compressed if the name ends in .gz."""
        grid, tracers = self.series.grid, self.shape[0]
        shape = (*grid.size, self.count, *([tracers] if tracers > 1 else []))
        header = self._header(shape)
        with contextlib.ExitStack() as stack:
            file: Any = stack.enter_context(self.place_for(self.path).open("wb"))
            if self.path.suffix.lower() == ".gz":
                file = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=1, fileobj=file))
            header.write_to(file)
            file.write(bytes(header.get_data_offset() - file.tell()))
            # NIfTI has x fastest, as our arrays have.
            for tracer in range(tracers):
                for image in self.images():
                    file.write(image[tracer].tobytes())

    def _header(self, shape: tuple[int, ...]) -> Any:
        import nibabel

        header = nibabel.Nifti1Header() if max(shape) <= _NIFTI_1_LONGEST_AXIS else nibabel.Nifti2Header()
        header.set_data_shape(shape)
        header.set_data_dtype(self.dtype)
        affine = affine_mm(self.series.grid)
        header.set_qform(affine, "scanner")
        header.set_sform(affine, "scanner")
        header.set_zooms((*np.diag(affine)[:3], self.series.interval_s, 1.0)[: len(shape)])
        header.set_xyzt_units("mm" if self.series.grid.has_scale else "unknown", "sec")
        header.set_slope_inter(1.0, 0.0)
        return header
