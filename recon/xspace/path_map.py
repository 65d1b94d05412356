"""The sparse gridding matrix from the band-limited time signal to the working grid."""

import itertools

import numpy as np
import scipy.sparse as sparse

from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.scanner import Scanner
from recon.spectrum.band import faded_ends, taper
from recon.xspace.geometry import Geometry, path_steps, period_path

# Regularises the division by velocity at turning points, relative to the mean squared slew rate.
VELOCITY_FLOOR = 1e-3


def path_maps(scanner: Scanner, geometry: Geometry, length: int, compensate: bool) -> list[sparse.csr_array]:
    """Build each channel's (pixels, length) matrix from its linearly interpolated signal to its image.

    Near the field-free point a coil along c sees the sum over axes a of J[c, a] * slew[a]. Each pixel fits
    J to the samples within its tent by least squares and keeps J[c, c]. That divides by the velocity, and
    also removes what the motion along the other axes adds.
    """
    grid = geometry.working
    scanned = [axis for axis in range(3) if grid.size[axis] > 1]
    refinement = _refinement(scanner, grid, length)
    path = period_path(scanner, length * refinement)
    slew = path.slew_t_per_s[:, scanned] * taper(scanner, length * refinement)[:, None]
    tents = _tents(grid, path.position_m) @ sparse.diags_array(seam_weights(scanner, len(slew)))
    widen = _widening(geometry)
    reader = _interpolation(length, refinement)

    def gather(weights: Array) -> sparse.csr_array:
        return widen @ (tents @ (sparse.diags_array(weights) @ reader))

    coverage = widen @ tents.sum(axis=1)
    mean_square = np.mean(slew**2, axis=0)
    places = [scanned.index(axis) for _, axis in geometry.channels]
    if not compensate:
        scale = np.divide(1, coverage, out=np.zeros_like(coverage), where=coverage > 0)
        return [
            sparse.diags_array(scale / np.sqrt(mean_square[n])) @ gather(np.sign(slew[:, n])) for n in places
        ]
    products = (slew[:, :, None] * slew[:, None, :]).reshape(len(slew), -1)
    normal = (widen @ (tents @ products)).reshape(-1, len(scanned), len(scanned))
    normal += VELOCITY_FLOOR * (coverage + 1e-9)[:, None, None] * np.diag(mean_square)
    inverse = np.linalg.inv(normal)
    gathered = [gather(slew[:, n]) for n in range(len(scanned))]
    return [
        sparse.csr_array(
            sum(sparse.diags_array(inverse[:, place, n]) @ part for n, part in enumerate(gathered))
        )
        for place in places
    ]


def seam_weights(scanner: Scanner, count: int) -> Array:
    """Return the weight in the fit of each of `count` even steps through a period.

    A tone that does not fit the frame jumps where its ends meet, and the jump's click passes any band. A
    drive that does not repeat has its ends faded already.
    """
    if scanner.is_periodic and scanner.trajectory.has_spare_passes(1 / scanner.bin_width_hz):
        return faded_ends((np.arange(count) + 0.5) / count)
    return np.ones(count)


def _tents(grid: Grid, positions_m: Array) -> sparse.csr_array:
    """Build the (pixels, samples) matrix that shares each sample linearly among its nearest pixels."""
    choices = []
    for axis, stride in enumerate((1, grid.size[0], grid.size[0] * grid.size[1])):
        if grid.size[axis] > 1:
            place = (positions_m[:, axis] - grid.coordinates(axis)[0]) / grid.pitch_m[axis]
            below = np.floor(place).astype(np.int32)
            choices.append(
                [
                    (pixel * stride, (1 - np.abs(place - pixel)) * ((pixel >= 0) & (pixel < grid.size[axis])))
                    for pixel in (below, below + 1)
                ]
            )
    corners = list(itertools.product(*choices))
    weights = np.stack([np.prod([weight for _, weight in corner], axis=0) for corner in corners], axis=1)
    pixels = np.stack([sum(pixel for pixel, _ in corner) for corner in corners], axis=1)
    starts = np.arange(len(weights) + 1, dtype=np.int32) * len(corners)
    by_sample = sparse.csc_array(
        (weights.ravel(), np.where(weights > 0, pixels, 0).ravel(), starts), shape=(grid.voxels, len(weights))
    )
    by_sample.eliminate_zeros()
    return by_sample.tocsr()


def _widening(geometry: Geometry) -> sparse.csr_array:
    """Build the (pixels, pixels) matrix that widens the kernel from one pitch to `reach_m`."""
    widen = sparse.eye_array(1, format="csr")
    for axis in (2, 1, 0):
        centres = geometry.working.coordinates(axis)
        weights = 1 - np.abs(centres[:, None] - centres) / (geometry.reach_m[axis] or 1.0)
        widen = sparse.kron(widen, sparse.csr_array(np.where(weights > 1e-6, weights, 0)), format="csr")
    return widen


def _interpolation(length: int, refinement: int) -> sparse.csr_array:
    below, part = np.divmod(np.arange(length * refinement, dtype=np.int32), refinement)
    weights = np.stack([refinement - part, part], axis=1) / refinement
    columns = np.stack([below, (below + 1) % length], axis=1)
    starts = 2 * np.arange(len(below) + 1, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(below), length))


def _refinement(scanner: Scanner, grid: Grid, length: int) -> int:
    """Count the points of the path that are gridded for each sample of the short signal."""
    return max(2, -(-path_steps(scanner, np.array(grid.pitch_m) / 3) // length))


def interpolation_response(scanner: Scanner, grid: Grid, bins: Array, length: int) -> Array:
    """Return the attenuation of each bin by the linear interpolation of the short signal."""
    return (
        np.asarray(np.sinc(bins / length) / np.sinc(bins / length / _refinement(scanner, grid, length))) ** 2
    )
