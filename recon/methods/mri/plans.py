"""Prepare and cache an `Imager` for each distinct sampling pattern, echo and slice of a scan."""

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import fingerprint
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.files import open_scan
from recon.files.mri.motion import undo_motion
from recon.files.mri.sampling import k_space_of, sampling_of
from recon.matrix.inversion.factorisations import IllConditioned
from recon.matrix.inversion.memory import budget_bytes, check_free
from recon.matrix.inversion.settings import Inversion
from recon.matrix.solvers.settings import SolverSettings
from recon.methods.mri.coils import estimate_sensitivities, read_reference, whitening
from recon.methods.mri.grids import mri_grids
from recon.methods.mri.imager import Direct, Imager, PlaneMethod
from recon.methods.mri.iterative import ConjugateGradientPlanes
from recon.methods.mri.normal_equations import factorising_s, iterating_s
from recon.methods.mri.voxel_maps import VoxelMaps, read_maps
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.scanner.k_space.samples import Samples
from recon.scanner.k_space.trajectory import UNKNOWN_RATE_HZ

# Memory for each voxel's position, masks and indices.
_VOXEL_BYTES = 200
# A shorter factorisation is kept in any case, since it also gives the maps and serves live frames.
_SHORT_S = 5.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class EchoGroup:
    """The samples that are reconstructed together: one echo, or all echoes if they separate species."""

    chosen: Array
    phases: Array | None
    imager: Imager

    def samples(self, data: Array) -> Array:
        """Take this part's samples from all of an image's data (coils, samples)."""
        return np.asarray(data[:, self.chosen] if self.phases is None else data[:, self.chosen] * self.phases)


class Plans:
    """The imagers of a scan. As many as fit in memory are prepared at once, and the rest on demand."""

    def __init__(
        self, scanner: Scanner, settings: ReconSettings, method: PlaneMethod, progress: Progress
    ) -> None:
        self._settings, self._method, options = settings, method, settings.mri
        trajectory, self.sampling = k_space_of(scanner), sampling_of(scanner)
        self._echoes = max(int(pattern.echoes.max(initial=0)) for pattern in self.sampling.patterns) + 1
        self._check(scanner)
        self._scanner, self.grids = scanner, mri_grids(trajectory, self.sampling, options)
        self._grid, self.iterates = self.grids.solved, False
        covariance = self.sampling.noise_covariance
        self.whitening = whitening(covariance) if options.whiten and covariance is not None else None
        copies = scanner.receiver.channels * max(
            len(options.chemical_shifts_hz), self._echoes, self.sampling.slices
        )
        needed = self._grid.voxels * (_VOXEL_BYTES + 16 * copies)
        check_free(needed, f"A grid of {self._grid.size} voxels", "Use fewer (recon.mri.size).")
        progress("Reading the maps", 0.0)
        maps = read_maps(options, self.grids, scanner.receiver.channels // 2, self.sampling.slices)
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
        if not self.sampling.is_time_known and (
            options.b0_file or options.chemical_shifts_hz or options.motion_file
        ):
            _log.warning(
                "The readouts of %s could run along either of its axes, and are taken to lie as is usual "
                "for its format. Set scanner.trajectory.interleaves to their number.",
                k_space_of(scanner).file,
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
            slices, cycles = self.sampling.images_per_frame, self._settings.mri.calibration_cycles
            data = np.split(read_reference(scanner, self._settings, image // slices), slices, axis=1)[
                image % slices
            ]
            maps = replace(
                maps,
                coils=estimate_sensitivities(samples, data, self.grids.encoded, self._grid, cycles, progress),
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
        is_coarser = pitch_m > 1.01 * np.array(self.grids.field.pitch_m)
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
        options, is_automatic = self._settings.mri, self._settings.automatic_lambda
        if is_automatic:
            # The misfit is a small difference of the data's large energies.
            inversion = inversion.replace(precision="double")
        imager = Imager(
            samples, self._grid, maps, options.chemical_shifts_hz, options.separate_axes, inversion
        )
        method = self._method
        if self._iterating_is_cheaper(imager, inversion):
            if inversion.precision == "single" and self._settings.relative_lambda < 1e-3:
                return self._imager(samples, maps, inversion.replace(precision="double"), progress)
            method = ConjugateGradientPlanes(SolverSettings(), stores_matrix=False)
            if not self.iterates:
                self.iterates = True
                _log.warning(
                    "Factorising would take longer than solving this scan's images one by one, so conjugate "
                    "gradients reach the same solution. To factorise anyway, set "
                    "recon.inversion.factorisation."
                )
        try:
            imager.prepare(method, self._settings.relative_lambda, progress)
        except IllConditioned:
            if (inversion.factorisation, inversion.precision) != ("auto", "single"):
                raise
            _log.warning("Lambda is too small for single precision. Inverting again in double.")
            return self._imager(samples, maps, inversion.replace(precision="double"), progress)
        if is_automatic:
            covariance = self.sampling.noise_covariance
            variance = None if covariance is None else float(covariance.diagonal().real.mean())
            imager.choose_lambda_automatically(self._settings.solver.discrepancy, variance)
        return imager

    def _iterating_is_cheaper(self, imager: Imager, inversion: Inversion) -> bool:
        """Return whether a stored scan has too few images to repay the factorisation."""
        is_free = isinstance(self._method, Direct) and self._method.name == "cholesky"
        if not is_free or inversion.factorisation != "auto" or k_space_of(self._scanner).scan is None:
            return False
        direct_s = sum(factorising_s(system.operator) for system in imager.systems)
        coils = self._scanner.receiver.channels // 2
        image_s = sum(iterating_s(system.operator, coils * len(system.planes)) for system in imager.systems)
        return direct_s > max(_SHORT_S, image_s) and direct_s > self._uses * image_s

    @cached_property
    def _uses(self) -> int:
        """About how many images of the stored scan share one imager."""
        path, sampling = k_space_of(self._scanner).scan, self.sampling
        assert path is not None
        with open_scan(path, self._settings.files, self._scanner) as scan:
            images = scan.frame_count * sampling.images_per_frame
        kinds = len({fingerprint(maps.key) for maps in self._maps})
        return math.ceil(images / max(len(sampling.patterns), kinds))


def _share(progress: Progress, image: int, images: int) -> Progress:
    return progress if image == 0 else lambda label, done: progress(label, (image + done) / images)
