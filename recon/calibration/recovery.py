"""Recover a full matrix from a partial one, in independent jobs that any process can run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from recon.calibration.components import Components
from recon.calibration.quality import nrmsd, ssim
from recon.calibration.settings import RecoverySettings
from recon.calibration.split_bregman import recover
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.files.mdf.matrix_writing import matrix_output

# About a fraction of a second's work. The split is fixed, so the result does not depend on the workers.
JOB_VALUES = 2**17


@dataclass(frozen=True, eq=False)
class Job:
    """A block of components to recover, with all that a worker needs for it."""

    values: Array
    """(rows, steps, positions): at `voxels`, or at all voxels when undersampling is being evaluated."""
    voxels: Array
    shape: tuple[int, int, int]
    settings: RecoverySettings
    noise: Array | None
    backgrounds: Array
    judged: Array | None
    """(rows,) mask of the components whose result is compared with `values`."""


@dataclass(frozen=True, eq=False)
class Result:
    """The recovered components of one job, and their errors."""

    frames: Array
    """(rows, frames), as the file has them."""
    errors: Array
    """(judged components, 2): NRMSD and SSIM."""


@dataclass(frozen=True)
class Quality:
    """The mean NRMSD and SSIM over the evaluated components (equation 19)."""

    components: int
    nrmsd: float
    ssim: float


def do_job(job: Job, progress: Progress) -> Result:
    """Recover one job's components on a single thread."""
    rows, steps, _ = job.values.shape
    values = job.values.reshape(rows * steps, -1)
    noise = None if job.noise is None else np.repeat(job.noise, steps)
    with threadpool_limits(1):
        measured = values if job.judged is None else values[:, job.voxels]
        whole = recover(measured, job.voxels, job.shape, job.settings, noise)
    judged = np.zeros(rows, bool) if job.judged is None else job.judged
    errors = [
        [measure(values[n].reshape(job.shape), whole[n].reshape(job.shape)) for measure in (nrmsd, ssim)]
        for n in np.flatnonzero(np.repeat(judged, steps) & values.any(axis=1))
    ]
    frames = whole.reshape(rows, steps, -1).transpose(0, 2, 1).reshape(rows, -1)
    return Result(np.hstack([frames, job.backgrounds]), np.reshape(errors, (-1, 2)))


class Recovery:
    """Splits a recovery into jobs and writes their results.

    With a `pattern`, a full matrix is undersampled first, and the result is compared with it.
    """

    def __init__(
        self,
        matrix: Components,
        pattern: Array | None,
        settings: RecoverySettings,
        progress: Progress = silent,
    ) -> None:
        if pattern is not None:
            matrix.require_whole("--pattern")
        elif matrix.is_whole:
            raise InputError(
                f"{matrix.scan.path} holds every position, so there is nothing to recover. Use it as it is, "
                "or give --pattern to see what undersampling would do to it."
            )
        self._matrix, self._settings, self._judges = matrix, settings, pattern is not None
        self.voxels = matrix.voxels if pattern is None else np.sort(pattern)
        self._snr = matrix.snr(progress) if matrix.has_snr or self._judges else None
        self._step = max(1, JOB_VALUES // (matrix.grid.voxels * matrix.steps))
        rows = range(len(matrix.rows))
        self.job_count = sum(len(rows[block][:: self._step]) for block in matrix.blocks())

    def jobs(self) -> Iterator[Job]:
        """Yield the jobs in row order, reading the matrix a block at a time."""
        matrix = self._matrix
        for block in matrix.blocks():
            rows = matrix.rows[block]
            values, noise, backgrounds = matrix.values(rows), matrix.noise(rows), matrix.backgrounds(rows)
            judged = None
            if self._judges and self._snr is not None:
                judged = (self._snr[block] > self._settings.report_snr) & (rows.bins > 0)
            for start in range(0, len(rows), self._step):
                part = slice(start, start + self._step)
                yield Job(
                    values[part],
                    self.voxels,
                    matrix.grid.shape,
                    self._settings,
                    None if noise is None else noise[part],
                    backgrounds[part],
                    None if judged is None else judged[part],
                )

    def write(self, results: Iterable[Result], path: Path, inputs: Iterable[Path] = ()) -> Quality | None:
        """Write the jobs' results, given in order, as MDF. Return their quality if it was evaluated."""
        matrix, row = self._matrix, 0
        errors: list[Array] = []
        note = f"Recovered from {len(self.voxels)} of {matrix.grid.voxels} positions."
        layout = replace(matrix.layout(note), sampled=self.voxels)
        with matrix_output(path, layout, (matrix.scan.path, *inputs)) as writer:
            if matrix.has_snr and self._snr is not None:
                writer.write_snr(self._snr)
            for result in results:
                writer.write_rows(row, result.frames)
                row += len(result.frames)
                errors.extend(result.errors)
        return Quality(len(errors), *map(float, np.mean(errors, axis=0))) if errors else None
