"""Find the mirror symmetries of a scanner's signal, so that only one of two mirrored voxels is simulated.

A mirror S holds if the field at S r is S times the field at r, at a shifted or reversed time. Nothing is
assumed: it is checked on the field at every voxel, and on the particles' moments at a few. A field map, a
phase between the drives or an easy axis thus removes just the mirrors that it breaks.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.fft

from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.scanner.signal import SignalModel
from recon.scanner.trajectory import point_trajectory

_TIMES, _PROBES = 12, 4
# Relative to the greatest value. The fields are in double precision, and the moments in single.
_FIELD_ERROR, _MOMENT_ERROR = 1e-8, 1e-5


@dataclass(frozen=True, eq=False)
class Mirror:
    """At the mirrored voxel, the moments at sample n are signs * moments[shift + direction * n]."""

    voxels: Array
    """The mirror image of each voxel."""
    signs: Array
    """1 or -1 for each channel."""
    direction: int
    shift: int
    length: int
    """The samples in a period of the moments."""

    def earlier(self, samples: Array) -> Array:
        """Return the samples of the original voxel that these samples of its mirror image repeat."""
        return np.asarray((self.shift + self.direction * samples) % self.length)

    def reflect(self, spectra: Array, channels: Array, bins: Array) -> Array:
        """Convert the moments' Fourier coefficients (rows, voxels) to those of the mirrored voxels."""
        turns = self.direction * (bins.astype(np.int64) * self.shift % self.length) / self.length
        factors = (self.signs[channels] * np.exp(2j * np.pi * turns)).astype(np.complex64)
        return np.asarray(factors[:, None] * (spectra if self.direction == 1 else spectra.conj()))


def find_mirrors(model: SignalModel, grid: Grid, step: int = 0) -> list[Mirror]:
    """Return the mirrors about the grid's centre that hold for a periodic signal, without the identity."""
    scanner, positions, generator = model.scanner, grid.positions(), np.random.default_rng(0)
    trajectory = point_trajectory(scanner.trajectory, "Simulation")
    # The first voxel is a corner, which every mirror moves.
    probes = [0, *generator.integers(grid.voxels, size=_PROBES - 1)]

    def moments(voxel: int) -> Array:
        return model.moments(positions[voxel][None], np.ones(1), step)

    originals = [moments(voxel) for voxel in probes]
    length = originals[0].shape[-1]
    samples, some = np.arange(length), generator.integers(length, size=_TIMES)
    in_space = trajectory.field_in_space(positions, step)
    in_time = trajectory.field_in_time(model.times_s[0] + samples * scanner.duration_s / length)
    fields, waves = in_space @ in_time[:, some], scipy.fft.rfft(in_time)

    def holds(mirror: Mirror, signs: Array) -> bool:
        repeated = signs[:, None] * (in_space @ in_time[:, mirror.earlier(some)])
        return _agree(fields[mirror.voxels], repeated, _FIELD_ERROR) and all(
            _agree(moments(mirror.voxels[voxel]), mirror.signs[:, None] * own[:, mirror.earlier(samples)])
            for voxel, own in zip(probes, originals, strict=True)
        )

    found, numbers = [], np.arange(grid.voxels).reshape(grid.shape)
    for x, y, z in list(product(*((1, -1) if size > 1 else (1,) for size in grid.size)))[1:]:
        signs, voxels = np.array([x, y, z]), numbers[::z, ::y, ::x].ravel()
        here, there = signs[:, None] * (in_space[0] @ waves), in_space[voxels[0]] @ waves
        for direction in (1, -1):
            # Only the shift at which the two fields correlate best can make them equal.
            overlap = scipy.fft.irfft(
                (here * (there.conj() if direction == 1 else there)).sum(axis=0), length
            )
            coils = signs[list(scanner.receiver.axis_numbers)]
            if holds(mirror := Mirror(voxels, coils, direction, int(overlap.argmax()), length), signs):
                found.append(mirror)
                break
    return found


def _agree(one: Array, other: Array, error: float = _MOMENT_ERROR) -> bool:
    return bool(np.abs(one - other).max() <= error * np.abs(one).max())
