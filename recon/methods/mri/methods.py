"""The two methods for k-space: the pseudo-inverse, and conjugate gradients to compare it with."""

import logging
from dataclasses import replace

import numpy as np

from recon.core.arrays import Array, Image
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.matrix.inversion.factorisations import singular_values
from recon.matrix.inversion.forms import Factorised
from recon.matrix.solvers.settings import SolverSettings
from recon.methods.mri.imager import Direct, PlaneMethod
from recon.methods.mri.iterative import ConjugateGradientPlanes
from recon.methods.mri.plans import EchoGroup, Plans
from recon.methods.pipeline import Diagnostics, Pipeline, View
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.scanner.k_space.samples import as_coils

_log = logging.getLogger(__name__)
_VIEW_PIXELS = 192
_MOST_UNEXPLAINED = 0.5


class MriPipeline(Pipeline):
    """The pipeline of an MRI scan.

    The image holds the signal of each voxel in volts, from the newest frame of every step.

    Species, echoes, and coils that are kept apart lie on a further first axis, in that order.
    """

    _stage = "matrix product"

    def __init__(
        self, scanner: Scanner, settings: ReconSettings, method: PlaneMethod, progress: Progress
    ) -> None:
        self._settings, self._plans = settings, Plans(scanner, settings, method, progress)
        systems = self._plans.parts(0, progress)[0].imager.systems
        # A mask may leave the first slice empty.
        self._middle = systems[len(systems) // 2] if systems else None
        solver = self._middle and self._middle.solver
        known = Diagnostics(solver.singular_values, solver.kept) if isinstance(solver, Factorised) else None
        super().__init__(scanner, self._plans.grids.output, known)
        self._is_checked = False
        self._steps, self._number = scanner.trajectory.steps, 0
        self._data = np.zeros((scanner.receiver.channels // 2, self._steps, scanner.samples), np.complex64)

    def absorb(self, frame: Frame) -> None:
        """Store a frame's samples without computing an image."""
        samples = frame.samples
        if frame.background is not None and self._settings.corrections.background:
            samples = samples - frame.background
        coils, whitening = as_coils(samples, self.scanner.receiver.gains), self._plans.whitening
        self._data[:, frame.number % self._steps] = coils if whitening is None else whitening @ coils
        self._number = frame.number

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        """Store a frame's samples, and reconstruct from the newest frame of every step."""
        self.absorb(frame)
        clock.lap("corrections")
        data = self._data.reshape(len(self._data), -1)
        sampling, sweep = self._plans.sampling, frame.number // self._steps
        count, planes, fits = sampling.images_per_frame, {}, []
        for number, samples in enumerate(np.split(data, count, axis=1), sweep * count):
            solved = [(part, part.imager.run(part.samples(samples))) for part in self._plans.parts(number)]
            fits += [(part, samples, images) for part, images in solved]
            depth = sampling.slice_of[number % len(sampling.slice_of)]
            planes[depth] = np.concatenate([images for _, images in solved])[..., *self._plans.grids.crop]
        images = np.concatenate([planes[depth] for depth in sorted(planes)], axis=2)
        if not self._is_checked and self._steps == 1 and data.any():
            self._check_fit(fits)
        if self._settings.automatic_lambda:
            self.diagnostics = replace(
                self.diagnostics, note=f"lambda {fits[0][0].imager.relative_lambda:.2g}"
            )
        image = self._shown(images).reshape(-1, *self.grid.shape)
        clock.lap(self._stage)
        shown: Image = image[0] if len(image) == 1 else image
        return shown

    def _check_fit(self, fits: list[tuple[EchoGroup, Array, Array]]) -> None:
        """Warn, for a file's first image, if the encoding cannot explain the data at any scale."""
        self._is_checked = True
        total, shared, fitted = np.sum(
            [part.imager.energies(part.samples(data), images) for part, data, images in fits], axis=0
        )
        unexplained = np.sqrt(max(0.0, 1 - shared / total * shared / fitted)) if total and fitted else 0.0
        if unexplained > _MOST_UNEXPLAINED:
            _log.warning(
                "The image leaves %.0f %% of the data unexplained, so it is probably wrong. Check that k "
                "and the samples are in the same order, k's units and sign, the field of view, and the maps.",
                100 * unexplained,
            )

    def views(self) -> dict[str, View]:
        """Return a picture of the first coil's k-space."""
        sampling = self._plans.sampling
        samples = sampling.patterns[
            sampling.pattern_of[
                self._number // self._steps * sampling.images_per_frame % len(sampling.pattern_of)
            ]
        ]
        stride = 1 + len(samples) // 2**16
        places = samples.wavenumbers[::stride, :2]
        sizes = np.abs(self._data[0].ravel()[: len(samples) : stride])
        reach, picture = 1.02 * float(np.abs(places).max()) or 1.0, np.zeros((_VIEW_PIXELS,) * 2, np.float32)
        x, y = ((places / reach + 1) * (_VIEW_PIXELS / 2)).astype(int).T
        np.maximum.at(picture, (y, x), sizes**0.25)
        grid = Grid((_VIEW_PIXELS, _VIEW_PIXELS, 1), (2 * reach, 2 * reach, 0.0))
        unit = "1/m" if self.grid.has_scale else "1/1000 pixels"
        caption = "The fourth root of the first coil's samples"
        return {"k-space": View(picture[None], grid, caption, (f"kx ({unit})", f"ky ({unit})"))}

    def maps(self, progress: Progress) -> tuple[Array, Array]:
        """Return the first image's response map, and its real part's noise for one count in I and Q."""
        plans = self._plans
        slices = np.argsort(plans.sampling.slice_of[: plans.sampling.images_per_frame])
        planes = [
            np.concatenate([part.imager.maps(progress) for part in plans.parts(int(n))], axis=1)
            for n in slices
        ]
        found = np.concatenate([plane[..., *plans.grids.crop] for plane in planes], axis=2)
        response, noise = found[:, 0] if found.shape[1] == 1 else found
        return response, noise * float(np.sqrt(np.mean(self.scanner.receiver.gains**2)))

    def spectrum(self, progress: Progress) -> Array | None:
        """Return the matrix's singular values; the middle plane's if each plane has its own matrix."""
        if self._middle is None or self.diagnostics.singular_values is not None:
            return self.diagnostics.singular_values
        return singular_values(self._middle.operator, self._settings.inversion, progress)

    def _shown(self, images: Array) -> Array:
        output = self._settings.mri.output
        if output == "magnitude":
            return np.asarray(np.linalg.norm(images, axis=1))
        if output == "real":
            return np.maximum(images.real, 0) if self._settings.nonnegative else images.real.copy()
        return np.angle(images) if output == "phase" else images


class _IterativePipeline(MriPipeline):
    _stage = "solver"

    def __init__(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> None:
        self._method = ConjugateGradientPlanes(settings.solver, stores_matrix=not settings.automatic_lambda)
        super().__init__(scanner, settings, self._method, progress)

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        parts = self._plans.parts(frame.number // self._steps)
        allowed_s, solves = self.time_allowed_s, sum(len(part.imager.systems) for part in parts)
        # A file's next frame is another slice or echo, so the last image is no good as a warm start.
        self._method.time_allowed_s = allowed_s / max(solves, 1) if allowed_s and self._steps > 1 else None
        image = super().reconstruct(frame, clock)
        chosen = f"{self.diagnostics.note}, " * self._settings.automatic_lambda
        self.diagnostics = replace(self.diagnostics, note=f"{chosen}{self._method.steps} steps")
        return image


def pseudo_inverse(scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
    """Build the MRI pipeline that applies a regularised pseudo-inverse."""
    if settings.automatic_lambda:
        # No factorisation serves every lambda at every size, and the solution is the same.
        return _IterativePipeline(
            scanner,
            settings.replace(solver=SolverSettings(discrepancy=settings.solver.discrepancy)),
            progress,
        )
    return MriPipeline(scanner, settings, Direct(settings.inversion, settings.relative_lambda > 0), progress)


def conjugate_gradient(scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
    """Build the MRI pipeline that solves by conjugate gradients."""
    return _IterativePipeline(scanner, settings, progress)
