"""Solves patches side by side, each with a small matrix, and merges them."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from recon.core.arrays import Array, Image
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.matrix.system import image_shape
from recon.methods.matrix_method import add_note
from recon.methods.patches.merging import Merger
from recon.methods.pipeline import Diagnostics, Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import Estimator, EstimatorFactory, Problem
from recon.scanner import Scanner

# Patches that share a matrix are solved together, while it is in the cache.
_MOST_IN_A_JOB = 16
# For less than this many products a frame, starting a thread costs more than it saves.
_LEAST_PARALLEL_WORK = 2**25
_TYPICAL_STEPS = 50


@dataclass(frozen=True, eq=False)
class Group:
    """Patches that share a matrix."""

    problem: Problem
    places: Array
    """(patches, rows): where their data lie in the flattened measurement."""
    weights: Array
    """(rows,), already in the matrix."""
    placements: Sequence[sparse.coo_array]
    """For each patch, as `Merger` takes them."""


@dataclass(frozen=True, eq=False)
class _PatchJob:
    estimator: Estimator
    places: Array
    weights: Array


class PatchMethod(Pipeline):
    """The pipeline that solves each patch, in parallel where that pays, and blends the results."""

    def __init__(
        self,
        scanner: Scanner,
        settings: ReconSettings,
        grid: Grid,
        measure: Callable[[Frame, StageClock], Array],
        groups: Sequence[Group],
        create_estimator: EstimatorFactory,
        progress: Progress,
        picked_hz: tuple[Array, ...] = (),
    ) -> None:
        self._jobs: list[_PatchJob] = []
        for group in groups:
            estimator, count = create_estimator(group.problem, settings, progress), len(group.places)
            # The split does not depend on the threads, and so neither does the image.
            jobs = max(math.ceil(count / _MOST_IN_A_JOB), min(count, 4) if estimator.is_iterative else 1)
            self._jobs += [
                _PatchJob(estimator.twin(), some, group.weights)
                for some in np.array_split(group.places, jobs)
            ]
        first = self._jobs[0].estimator
        super().__init__(scanner, grid, Diagnostics(first.singular_values, first.kept, picked_hz))
        self.patch_count, self.matrix_count = sum(len(group.places) for group in groups), len(groups)
        self._counts = f"patches {self.patch_count}, matrices {self.matrix_count}"
        self._measure, self._stage = measure, first.stage
        self._merger = Merger([placement for group in groups for placement in group.placements])
        self._tracers = groups[0].problem.matrix.shape[1] // math.prod(groups[0].problem.shape)
        work = sum(math.prod(group.problem.matrix.shape) * len(group.places) for group in groups)
        is_worth_it = work * (_TYPICAL_STEPS if first.is_iterative else 1) >= _LEAST_PARALLEL_WORK
        threads = settings.patches.threads or ((os.cpu_count() or 1) if is_worth_it else 1)
        self._threads = min(threads, len(self._jobs))

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        """Solve all patches of a frame and blend them."""
        amounts = self._solve_all(self._measure(frame, clock))
        clock.lap(self._stage)
        add_note(self, ", ".join(filter(None, (self._counts, self._jobs[0].estimator.note))))
        image = self._merger.run(np.hstack(amounts))
        clock.lap("merging")
        return image.reshape(image_shape(self.grid, self._tracers))

    def _solve_all(self, measured: Array) -> list[Array]:
        rounds = math.ceil(len(self._jobs) / self._threads)
        allowed_s = None if self.time_allowed_s is None else self.time_allowed_s / rounds

        def solve(job: _PatchJob) -> Array:
            amounts = job.estimator.run(measured.take(job.places) * job.weights, allowed_s)
            return amounts.reshape(len(amounts), self._tracers, -1).swapaxes(0, 1).reshape(self._tracers, -1)

        if self._threads == 1:
            return [solve(job) for job in self._jobs]
        # Pipelines are dropped, not closed, so the threads last for one frame.
        with ThreadPoolExecutor(self._threads, "patch") as pool:
            return list(pool.map(solve, self._jobs))

    def warm_up(self) -> None:
        """Run the pipeline once, then reset the solvers' warm starts."""
        super().warm_up()
        for job in self._jobs:
            job.estimator.forget()
