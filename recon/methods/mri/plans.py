"""Prepare and cache an `Imager` for each distinct sampling pattern, echo and slice of a scan."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import fingerprint
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Progress, silent
from recon.files.mri.motion import undo_motion
from recon.files.mri.sampling import k_space_of, sampling_of
from recon.matrix.inversion.factorisations import IllConditioned
from recon.matrix.inversion.memory import budget_bytes, check_free
from recon.matrix.inversion.settings import Inversion
from recon.methods.mri.coils import estimate_sensitivities, read_reference, whitening
from recon.methods.mri.imager import Imager, PlaneMethod
from recon.methods.mri.voxel_maps import VoxelMaps, read_maps
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.scanner.k_space.samples import Samples
from recon.scanner.k_space.trajectory import UNKNOWN_RATE_HZ

# Memory for each voxel's position, masks and indices.
_VOXEL_BYTES = 200
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class EchoGroup:
    """The samples that are reconstructed together: one echo, or all echoes if they separate species."""

    chosen: Array
    phases: Array | None
    imager: Imager

    def run(self, data: Array) -> Array:
        """Reconstruct this part from all of an image's data (coils, samples)."""
        data = data[:, self.chosen]
        return self.imager.run(data if self.phases is None else data * self.phases)


class Plans:
    """The imagers of a scan. As many as fit in memory are prepared at once, and the rest on demand."""

    def __init__(
        self, scanner: Scanner, settings: ReconSettings, method: PlaneMethod, progress: Progress
    ) -> None:
        self._settings, self._method, options = settings, method, settings.mri
        trajectory, self.sampling = k_space_of(scanner), sampling_of(scanner)
        self._echoes = max(int(pattern.echoes.max(initial=0)) for pattern in self.sampling.patterns) + 1
        self._check(scanner)
        self._field = field = Grid(trajectory.voxels, trajectory.field_m)
        size, extent_m = (
            (*options.size, *field.size[len(options.size) :]),
            (*options.extent_m, *field.extent_m[len(options.extent_m) :]),
        )
        self._grid = Grid(
            (size[0], size[1], size[2]), (extent_m[0], extent_m[1], extent_m[2]), options.center_m
        )
        if any(own == 1 < wanted for own, wanted in zip(field.size, size, strict=True)):
            raise InputError(
                f"The scan encodes {field.size} voxels. Leave its flat axes out of recon.mri.size."
            )
        x, y, z = (length * (axis < len(trajectory.extent_m)) for axis, length in enumerate(extent_m))
        self.grid = replace(self._grid, extent_m=(x, y, z))
        """The image's grid, with an extent of 0 where the length is unknown."""
        covariance = self.sampling.noise_covariance
        self.whitening = whitening(covariance) if options.whiten and covariance is not None else None
        copies = scanner.receiver.channels * max(
            len(options.chemical_shifts_hz), self._echoes, self.sampling.slices
        )
        needed = self._grid.voxels * (_VOXEL_BYTES + 16 * copies)
        check_free(needed, f"A grid of {self._grid.size} voxels", "Use fewer (recon.mri.size).")
        progress("Reading the maps", 0.0)
        maps = read_maps(options, field, self._grid, scanner.receiver.channels // 2, self.sampling.slices)
        self._maps = [self._with_coils(one, number, scanner, progress) for number, one in enumerate(maps)]
        self._imagers: dict[str, Imager] = {}
        self._parts: dict[tuple[int, int], list[EchoGroup]] = {}
        self._room = budget_bytes(settings.inversion) / 2
        images = len(self.sampling.pattern_of)
        for image in range(images):
            if self._room > 0:
                self.parts(image, _share(progress, image, images))

    def parts(self, image: int, progress: Progress = silent) -> list[EchoGroup]:
        """Return the prepared parts of image number `image`."""
        image %= len(self.sampling.pattern_of)
        key = int(self.sampling.pattern_of[image]), int(self.sampling.slice_of[image])
        if key in self._parts:
            return self._parts[key]
        imagers = dict(self._imagers)
        parts = self._plan(self.sampling.patterns[key[0]], self._maps[key[1]], imagers, progress)
        added = sum(imager.kept_bytes for name, imager in imagers.items() if name not in self._imagers)
        if self._room > 0 or not added:
            self._imagers, self._parts[key], self._room = imagers, parts, self._room - added
        return parts

    def _check(self, scanner: Scanner) -> None:
        settings, options = self._settings, self._settings.mri
        if settings.matrix.file:
            raise InputError("An MRI scan has no measured system matrix. Leave --system-matrix out.")
        if settings.automatic_lambda:
            raise InputError(
                "Lambda is not chosen automatically for MRI. Give a number, such as --lambda 0.05."
            )
        if (options.b0_file or options.chemical_shifts_hz) and scanner.sample_rate_hz == UNKNOWN_RATE_HZ:
            raise InputError(
                "Off-resonance and chemical shift need the time between samples. Set scanner.sample_rate_hz "
                "for an array, or export ISMRMRD with sample_time_us."
            )
        starts = {
            one.times_s[one.echoes == n][:1].tobytes()
            for one in self.sampling.patterns[:1]
            for n in range(self._echoes)
        }
        if len(options.chemical_shifts_hz) > len(starts):
            raise InputError(
                f"{len(options.chemical_shifts_hz)} species need as many echo times, and the scan has "
                f"{len(starts)}. Name fewer in recon.mri.chemical_shifts_hz."
            )
        in_metres = (
            options.extent_m or any(options.center_m) or options.motion_file or options.displacement_file
        )
        if in_metres and not k_space_of(scanner).extent_m:
            raise InputError("Lengths in [recon.mri] need the scan's own. Set scanner.trajectory.extent_m.")

    def _with_coils(self, maps: VoxelMaps, number: int, scanner: Scanner, progress: Progress) -> VoxelMaps:
        if self._settings.mri.estimate_coils:
            image = int(np.argmax(self.sampling.slice_of == number))
            samples = self.sampling.patterns[self.sampling.pattern_of[image]]
            data, cycles = (
                read_reference(scanner, self._settings, image),
                self._settings.mri.calibration_cycles,
            )
            maps = replace(
                maps, coils=estimate_sensitivities(samples, data, self._field, self._grid, cycles, progress)
            )
        if maps.coils is None or self.whitening is None:
            return maps
        return replace(maps, coils=np.tensordot(self.whitening, maps.coils, 1))

    def _plan(
        self, samples: Samples, maps: VoxelMaps, imagers: dict[str, Imager], progress: Progress
    ) -> list[EchoGroup]:
        options = self._settings.mri
        # On a coarser grid than the scan's, the outer samples would fold back onto the inner.
        pitch_m = np.array(self._grid.pitch_m)
        is_coarser = pitch_m > 1.01 * np.array(self._field.pitch_m)
        fits = (np.abs(samples.wavenumbers * pitch_m * is_coarser) < 0.5 - 1e-6).all(axis=1)
        samples, phases = (
            undo_motion(samples, options.motion_file) if options.motion_file else (samples, None)
        )
        groups = (
            [samples.echoes >= 0]
            if options.chemical_shifts_hz
            else [samples.echoes == n for n in range(self._echoes)]
        )
        parts = []
        for group in groups:
            if not len(chosen := np.flatnonzero(group & fits)):
                raise InputError(
                    "An image of this scan lacks the readouts of an echo. Export whole images only."
                )
            some = samples[chosen]
            times_s = some.times_s if options.b0_file or options.chemical_shifts_hz else None
            name = fingerprint([some.wavenumbers, times_s, *maps.key])
            if name not in imagers:
                imagers[name] = self._imager(some, maps, self._settings.inversion, progress)
            parts.append(EchoGroup(chosen, None if phases is None else phases[chosen], imagers[name]))
        return parts

    def _imager(self, samples: Samples, maps: VoxelMaps, inversion: Inversion, progress: Progress) -> Imager:
        options = self._settings.mri
        imager = Imager(
            samples, self._grid, maps, options.chemical_shifts_hz, options.separate_axes, inversion
        )
        try:
            imager.prepare(self._method, self._settings.relative_lambda, progress)
        except IllConditioned:
            if (inversion.factorisation, inversion.precision) != ("auto", "single"):
                raise
            _log.warning("Lambda is too small for single precision. Inverting again in double.")
            return self._imager(samples, maps, inversion.replace(precision="double"), progress)
        return imager


def _share(progress: Progress, image: int, images: int) -> Progress:
    return progress if image == 0 else lambda label, done: progress(label, (image + done) / images)
