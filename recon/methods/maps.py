"""How well a linear method does at each voxel: its spatial response, and its noise."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.progress import Progress, silent
from recon.core.timing import StageClock
from recon.matrix.inversion.factorisations import singular_values
from recon.matrix.inversion.operators import Dense
from recon.matrix.system import LinearSystem
from recon.methods.matrix_based import MatrixBased
from recon.methods.matrix_method import MatrixMethod
from recon.methods.mri.methods import MriPipeline
from recon.methods.pipeline import Pipeline
from recon.methods.pseudo_inverse import PseudoInverse
from recon.methods.registry import imaged_scanner, methods, suitable_method
from recon.methods.settings import ReconSettings
from recon.methods.traits import Method
from recon.scanner import Scanner

PointFrames = Callable[[Vector3], Iterable[Array]]
"""The frames, step by step and without noise, of a unit amount at a position."""

_MOST_COLUMNS = 8192
_POINT_FRAMES, _LEAST_POINTS, _MOST_POINTS = 2048, 27, 441
_NOISE_VALUES, _NOISE_FRAMES, _LEAST_IMAGES, _MOST_IMAGES = 2**29, 8192, 48, 1024


@dataclass(frozen=True, eq=False)
class Maps:
    """Both maps have the shape of the method's images."""

    response: Array
    """What a voxel shows of a unit amount that lies in it. 1 is perfect."""
    noise: Array
    """A voxel's standard deviation under white noise of one count at the ADC."""
    grid: Grid
    singular_values: Array | None
    """Of the method's matrix, where it has one that memory holds."""
    kept: int | None
    note: str
    """How exact the maps are."""


def compute_maps(
    scanner: Scanner, settings: ReconSettings, point_frames: PointFrames, progress: Progress = silent
) -> Maps:
    """It prepares a pipeline of its own, so any thread may call it while another images."""
    scanner = imaged_scanner(scanner, settings)
    method, settings = _linear(scanner, settings)
    system, pipeline = _system_and_pipeline(method, scanner, settings, progress)
    if pending := pipeline.diagnostics.pending_singular_values:
        pending.get(progress)
    spectrum, kept = pipeline.diagnostics.singular_values, pipeline.diagnostics.kept
    if isinstance(pipeline, MriPipeline):
        response, noise = pipeline.maps(progress)
        return Maps(response, noise, pipeline.grid, pipeline.spectrum(progress), kept, "Both maps are exact.")
    noise, images = _noise(pipeline, progress)
    if system and isinstance(pipeline, MatrixMethod):
        matrix, solve = system.matrix, pipeline.solve
        response, points = _response(
            noise.shape, lambda n: solve(matrix[:, n].copy()), _MOST_COLUMNS, progress
        )
        if spectrum is None:
            spectrum = singular_values(Dense(system.real_matrix()), settings.inversion, progress)
    else:
        positions, most = pipeline.grid.positions(), _POINT_FRAMES // scanner.trajectory.steps

        def image_of(voxel: int) -> Array:
            x, y, z = positions[voxel % len(positions)].tolist()
            return _image(pipeline, point_frames((x, y, z)))

        response, points = _response(
            noise.shape, image_of, min(max(most, _LEAST_POINTS), _MOST_POINTS), progress
        )
    note = (
        "The response is exact"
        if points == response.size
        else f"The response is filled in from {points} points"
    )
    note += f"; the noise is from {images} images, and good to {100 / np.sqrt(2 * images):.0f} %."
    return Maps(response, noise, pipeline.grid, spectrum, kept, note)


def _linear(scanner: Scanner, settings: ReconSettings) -> tuple[Method, ReconSettings]:
    """The linear map behind a method. Converged solvers end at the pseudo-inverse of their matrix."""
    method = suitable_method(scanner, settings)
    if not method.makes_image:
        raise InputError(f"The method '{method.name}' makes no image, so it has no maps. Choose another.")
    if found := method.nonlinear_settings(settings):
        raise InputError(
            f"Response and noise maps need a linear method, and {method.name} is none with "
            f"{' and '.join(found)}. Leave that out."
        )
    converges = method.is_iterative and not settings.solver.iterations
    if converges and scanner.trajectory.encoding in ("point", "k-space"):
        is_image_based = method.is_image_based(scanner, settings)
        method = next(
            other
            for other in methods().values()
            if isinstance(other, PseudoInverse)
            and other.suits(scanner)
            and other.is_image_based(scanner, settings) == is_image_based
        )
        settings = settings.replace(
            inversion=settings.inversion.replace(rank=None, condition=None, energy=None)
        )
    # The direct methods only cut negatives off afterwards.
    line = settings.line.replace(keep_negatives=True)
    return method, settings.replace(method=method.name, nonnegative=False, line=line)


def _system_and_pipeline(
    method: Method, scanner: Scanner, settings: ReconSettings, progress: Progress
) -> tuple[LinearSystem | None, Pipeline]:
    """The method's matrix, if it has a single one, and its pipeline."""
    if isinstance(method, MatrixBased) and (system := method.system(scanner, settings, progress)):
        return system, MatrixMethod(scanner, settings, system, method.estimator, progress)
    return None, method.create(scanner, settings, progress)


def _image(pipeline: Pipeline, frames: Iterable[Array]) -> Array:
    for step, samples in enumerate(frames):
        image = pipeline.reconstruct(Frame(samples, step), StageClock())
    return image


def _noise(pipeline: Pipeline, progress: Progress) -> tuple[Array, int]:
    """From frames of noise alone, which meet every filter and correction that real ones do."""
    shape, steps = pipeline.scanner.frame_shape, pipeline.scanner.trajectory.steps
    affordable = min(_NOISE_VALUES // (shape[0] * shape[1]), _NOISE_FRAMES) // steps
    count, generator = min(max(affordable, _LEAST_IMAGES), _MOST_IMAGES), np.random.default_rng(0)
    squares = np.zeros(())
    for done in range(count):
        progress("Mapping the noise", done / count)
        image = _image(pipeline, (generator.standard_normal(shape, np.float32) for _ in range(steps)))
        squares = squares + np.square(image, dtype=float)
    return np.sqrt(squares / count), count


def _response(
    shape: tuple[int, ...], image_of: Callable[[int], Array], most: int, progress: Progress
) -> tuple[Array, int]:
    """At every voxel or, if they are more than `most`, on a lattice and linearly in between."""
    counts = list(shape)
    while np.prod(counts[-3:]) > most:
        counts[len(counts) - 3 + int(np.argmax(counts[-3:]))] -= 1
    places = [
        ((np.arange(count) + 0.5) * size / count).astype(int)
        for count, size in zip(counts, shape, strict=True)
    ]
    values = np.empty(int(np.prod(counts)))
    for done, place in enumerate(itertools.product(*places)):
        progress("Mapping the response", done / len(values))
        values[done] = image_of(int(np.ravel_multi_index(place, shape)))[place]
    response = values.reshape(counts)
    for axis, (known, size) in enumerate(zip(places, shape, strict=True)):
        if len(known) < size:
            shares = np.array([np.interp(np.arange(size), known, unit) for unit in np.eye(len(known))])
            response = np.moveaxis(np.tensordot(shares, response, (0, axis)), 0, axis)
    return response, len(values)
