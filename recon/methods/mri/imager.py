"""Build and invert the encoding matrix of one set of samples, to give complex images."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.matrix.inversion import memory
from recon.matrix.inversion.factorisations import factorise
from recon.matrix.inversion.forms import Factorised, Normal
from recon.matrix.inversion.operators import Operator
from recon.matrix.inversion.settings import Inversion
from recon.methods.mri.automatic_lambda import LambdaChoice
from recon.methods.mri.encoding import Lattice, LatticeWaves, Waves, WithCoils
from recon.methods.mri.iterative import IteratedPlane
from recon.methods.mri.normal_equations import NormalEquations
from recon.methods.mri.separation import separate
from recon.methods.mri.voxel_maps import VoxelMaps
from recon.scanner.k_space.samples import Samples

# Smaller factorisations are not cached, since computing them is as fast as reading them.
_LEAST_CACHED = 1024


class PlaneSolver(Protocol):
    """A prepared solver of one plane's system."""

    def apply(self, data: Array) -> Array:
        """Solve data (rows, vectors) for (unknowns, vectors)."""


class PlaneMethod(Protocol):
    """How the system of each plane is solved."""

    def kept_bytes(self, operator: Operator) -> float:
        """Return the memory that a prepared solver would hold."""
        ...

    def prepare(self, operator: Operator, weight: float, progress: Progress) -> PlaneSolver:
        """Prepare a solver for the operator, with the absolute lambda `weight`."""
        ...


@dataclass(frozen=True)
class Direct:
    """The `PlaneMethod` that factorises the encoding matrix."""

    settings: Inversion
    has_lambda: bool

    @property
    def name(self) -> str:
        """The factorisation to use, with "auto" resolved."""
        if self.settings.factorisation != "auto":
            return self.settings.factorisation
        if not self.has_lambda:
            return "svd"
        return "eigen" if self.settings.truncates else "cholesky"

    def kept_bytes(self, operator: Operator) -> float:
        """Return the memory that the factors would hold; 0 if they are kept on disk."""
        is_on_disk = memory.tile_on_disk(operator, self.name, self.settings)
        return 0 if is_on_disk else memory.kept_bytes(operator, self.name)

    def prepare(self, operator: Operator, weight: float, progress: Progress) -> Factorised:
        """Factorise the operator, with the absolute lambda `weight`."""
        return factorise(operator, weight, self.name, self.settings, progress)


@dataclass(eq=False)
class System:
    """An encoding matrix and its solver, shared by one or more planes."""

    planes: list[int]
    mask: Array
    waves: Waves
    operator: Operator
    solver: PlaneSolver | None = None


class Imager:
    """Reconstructs images from one set of samples, plane by plane.

    Evenly sampled axes are split off and Fourier transformed. A plane is the problem that remains at one
    position along those axes.
    """

    def __init__(
        self, samples: Samples, grid: Grid, maps: VoxelMaps, shifts_hz: Sequence[float], may_separate: bool,
        settings: Inversion,
    ) -> None:  # fmt: skip
        self._grid, self._maps, self._settings = grid, maps, settings
        self._shifts_hz = np.array(shifts_hz or [0.0])
        self._dtype = np.dtype(np.complex64 if settings.precision == "single" else np.complex128)
        is_timed = maps.offsets_hz is not None or bool(shifts_hz)
        times_s = samples.times_s * is_timed
        may_separate &= maps.displacements_m is None
        self.separation = separate(samples.wavenumbers, times_s, grid, may_separate)
        split = list(self.separation.transforms)
        rows = np.column_stack([samples.wavenumbers, times_s])[self.separation.remaining]
        rows[:, split] = 0
        numbers = np.arange(grid.voxels).reshape(grid.shape)
        by_plane = np.moveaxis(numbers, [2 - axis for axis in split], range(len(split)))
        self._voxels: Array = by_plane.reshape(int(np.prod(by_plane.shape[: len(split)])), -1)
        self._coordinates = [np.zeros(1) if axis in split else grid.coordinates(axis) for axis in range(3)]
        is_lattice = not is_timed and maps.displacements_m is None
        lattice = Lattice(rows[:, :3], self._coordinates, self._dtype) if is_lattice else None
        radii = np.linalg.norm(samples.wavenumbers, axis=1)
        self._outermost = radii >= np.quantile(radii, 0.9)
        self._choice: LambdaChoice | None = None
        self._noise_variance: float | None = None
        self.relative_lambda = self._lambda_unit = 0.0
        self.systems = self._build_systems(rows, lattice, split)
        self.kept_bytes = 0.0

    def prepare(self, method: PlaneMethod, relative_lambda: float, progress: Progress) -> None:
        """Prepare the solver of every system. Raise `InputError` if they exceed the memory budget."""
        budget = memory.budget_bytes(self._settings)
        self.kept_bytes = sum(method.kept_bytes(system.operator) for system in self.systems)
        if self.kept_bytes > budget:
            raise InputError(
                f"The prepared encoding of this scan needs {self.kept_bytes / 1e9:.3g} GB of "
                f"memory, and {budget / 1e9:.3g} GB may be used (recon.inversion.memory_budget_bytes, or "
                "what is free). Use fewer voxels (recon.mri.size), a mask, or --coils rss."
            )
        # One lambda for all planes, as if they were one matrix.
        coils, mask = self._maps.coils, self._maps.mask
        strength = (
            float(np.sum(np.abs(coils[:, mask]) ** 2) / max(mask.sum(), 1)) if coils is not None else 1.0
        )
        self.relative_lambda, self._lambda_unit = relative_lambda, strength * len(self.separation.remaining)
        weight = relative_lambda * self._lambda_unit
        for done, system in enumerate(self.systems):

            def report(label: str, fraction: float, done: int = done) -> None:
                progress(label, (done + fraction) / len(self.systems))

            system.solver = method.prepare(system.operator, weight, report)
        extra = sum(system.waves.bytes_to_keep for system in self.systems)
        if self.kept_bytes + extra <= budget / 2:
            for system in self.systems:
                if isinstance(system.solver, Normal) or (_equations(system) and system.waves.plane is None):
                    system.waves.keep()
                    self.kept_bytes += system.waves.bytes_to_keep

    def choose_lambda_automatically(self, factor: float, noise_variance: float | None) -> None:
        """From now on, choose lambda for each image. Every system must be solved by its normal equations."""
        systems = [(system.operator, found.gram) for system in self.systems if (found := _equations(system))]
        self._choice, self._noise_variance = LambdaChoice(systems, self._lambda_unit, factor), noise_variance

    def run(self, data: Array) -> Array:
        """Reconstruct (coils, samples) to (species, coils, z, y, x). Sensitivities merge the coils."""
        coils, species = len(data) if self._maps.coils is None else 1, len(self._shifts_hz)
        images, columns = np.zeros((species, coils, self._grid.voxels), np.complex64), self._columns(data)
        if self._choice and self.systems and data.any():
            self.relative_lambda = self._choice(columns, lambda: self._plane_noise(data))
            for equations in filter(None, map(_equations, self.systems)):
                equations.weight = self.relative_lambda * self._lambda_unit
        for system, part in zip(self.systems, columns, strict=True):
            assert system.solver is not None
            solved = system.solver.apply(part).reshape(species, -1, len(system.planes), coils)
            images[:, :, self._voxels[system.planes][:, system.mask]] = solved.transpose(0, 3, 2, 1)
        return images.reshape(species, coils, *self._grid.shape)

    def energies(self, data: Array, images: Array) -> Array:
        """Return |b|^2, Re(b^H A x) and |A x|^2 for data b and the images x that `run` made of them."""
        total, flat = np.zeros(3), images.reshape(*images.shape[:2], -1)
        for system, part in zip(self.systems, self._columns(data), strict=True):
            solved = flat[:, :, self._voxels[system.planes][:, system.mask]].transpose(0, 3, 2, 1)
            fitted = system.operator.forward(solved.reshape(-1, part.shape[1]).astype(self._dtype))
            part, fitted = part.astype(complex), fitted.astype(complex)
            total += [np.vdot(*pair).real for pair in ((part, part), (part, fitted), (fitted, fitted))]
        return total

    def _columns(self, data: Array) -> list[Array]:
        """Arrange (coils, samples) as each system's (rows, vectors)."""
        planes = self.separation.to_planes(data.astype(self._dtype, copy=False))
        return [planes[system.planes].reshape(-1, system.operator.shape[0]).T for system in self.systems]

    def _plane_noise(self, data: Array) -> float:
        """Return the variance of a plane's sample: by the noise scans, or else the edge of k-space."""
        variance = self._noise_variance or float(
            np.mean(np.abs(data[:, self._outermost].astype(complex)) ** 2)
        )
        return variance * self.separation.noise**2

    def maps(self, progress: Progress) -> Array:
        """Return the response map and the noise map, as (2, species, z, y, x)."""
        maps = np.zeros((2, len(self._shifts_hz), self._grid.voxels))
        for system in self.systems:
            solver = system.solver
            if not isinstance(solver, Factorised):
                weight = self.relative_lambda * self._lambda_unit
                solver = Direct(self._settings, weight > 0).prepare(system.operator, weight, progress)
            found = np.array(solver.maps(progress)).reshape(*maps.shape[:2], 1, -1)
            maps[:, :, self._voxels[system.planes][:, system.mask]] = found
        maps *= np.array([self.separation.response, self.separation.noise])[:, None, None]
        return maps.reshape(*maps.shape[:2], *self._grid.shape)

    def _build_systems(self, rows: Array, lattice: Lattice | None, split: list[int]) -> list[System]:
        maps, voxels, species = self._maps, self._grid.voxels, len(self._shifts_hz)
        columns = np.column_stack([self._grid.positions(), np.zeros(voxels)])
        columns[:, split] = 0
        if maps.displacements_m is not None:
            columns[:, :3] += maps.displacements_m.reshape(3, -1).T
        if maps.offsets_hz is not None:
            columns[:, 3] = maps.offsets_hz.ravel()
        coils = None if maps.coils is None else maps.coils.reshape(-1, voxels)
        wanted = maps.mask.ravel() if coils is None else maps.mask.ravel() & coils.any(axis=0)
        systems: dict[object, System] = {}
        for plane, numbers in enumerate(self._voxels):
            mask = wanted[numbers]
            chosen = numbers[mask]
            key = plane if coils is not None else (mask.tobytes(), columns[chosen].tobytes())
            if key in systems:
                systems[key].planes.append(plane)
            elif len(chosen):
                unknowns = np.tile(columns[chosen], (species, 1))
                unknowns[:, 3] += np.repeat(self._shifts_hz, len(chosen))
                waves = (
                    LatticeWaves(rows, unknowns, lattice, mask)
                    if lattice
                    else Waves(rows, unknowns, self._dtype)
                )
                if maps.displacements_m is None:
                    waves.plane = self._coordinates, mask
                seen = None if coils is None else np.tile(coils[:, chosen], species)
                operator = waves if seen is None else WithCoils(waves, seen)
                operator.cache_key = (*waves.key, seen) if min(operator.shape) >= _LEAST_CACHED else None
                systems[key] = System([plane], mask, waves, operator)
        return list(systems.values())


def _equations(system: System) -> NormalEquations | None:
    solver = system.solver.solver if isinstance(system.solver, IteratedPlane) else None
    return solver if isinstance(solver, NormalEquations) else None
