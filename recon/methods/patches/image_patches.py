"""The image-based system matrix, split into patches.

A voxel affects only nearby pixels of the raw image, so each piece of that image and the voxels under it form
a small system of their own.
"""

from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import Arrays, cached
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.progress import Progress, silent
from recon.core.timing import StageClock
from recon.matrix.system import check_room, row_weights
from recon.methods.front_end import FrontEnd
from recon.methods.patches.merging import separable
from recon.methods.patches.method import Group, PatchMethod
from recon.methods.patches.tiling import Tile, flat_indices, tiles
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import EstimatorFactory, Problem
from recon.methods.systems.image_based import ColumnImager, check_same_view, raw_image_key
from recon.methods.systems.sources import open_tracers
from recon.scanner import Scanner
from recon.xspace.geometry import raw_grid
from recon.xspace.raw_imager import RawImager
from recon.xspace.separable import linear_interpolation


def image_patches(
    scanner: Scanner, settings: ReconSettings, create_estimator: EstimatorFactory, progress: Progress
) -> PatchMethod:
    """Build the pipeline that reconstructs the raw image in overlapping patches."""
    front_end = FrontEnd(scanner, settings.corrections)
    with open_tracers(scanner, settings) as tracers:
        grid = tracers[0].grid
        patches = tiles(grid, settings.patches)
        for columns in tracers:
            check_same_view(scanner, settings, columns)

        def build() -> Arrays:
            imagers = [
                ColumnImager(one, settings, _at_voxels(one.scanner, settings, grid)) for one in tracers
            ]
            return _matrices(imagers, grid, patches, settings.patches.reuse_tolerance, progress)

        key = [part for columns in tracers for part in raw_image_key(columns, settings)]
        stored = cached("image-patches", [*key, settings.patches.replace(threads=0)], build)
    groups = []
    for owner in np.unique(stored["owners"]):
        members = [patches[n] for n in np.flatnonzero(stored["owners"] == owner)]
        places, matrix = np.array([_pixels(grid, tile) for tile in members]), stored[f"matrix {owner}"]
        draws = stored["draws"][:, places[0]]
        weights = row_weights(matrix, settings.matrix.weighting, draws.std(axis=0))
        x, y, z = (len(span.solved) for span in members[0])
        placements = [separable([span.placement for span in tile]) for tile in members]
        matrix = matrix * weights[:, None]
        # The guard voxels' columns are weak, and would make lambda smaller than it is for one large matrix.
        energies = np.square(matrix, dtype=float).sum(axis=0).reshape(-1, z * y * x)
        is_seen = np.isin(flat_indices(grid, [span.solved for span in members[0]]), places[0])
        scale = float(energies[:, is_seen].mean() / energies.mean())
        problem = Problem(matrix, (z, y, x), is_batch=True, noise_draws=draws * weights, weight_scale=scale)
        groups.append(Group(problem, places, weights, placements))
    imager = RawImager(scanner, settings.gridding, front_end.band, _at_voxels(scanner, settings, grid))

    def measure(frame: Frame, clock: StageClock) -> Array:
        return imager.run(front_end.run(frame, clock), frame.number, clock)

    return PatchMethod(scanner, settings, grid, measure, groups, create_estimator, progress)


def _at_voxels(scanner: Scanner, settings: ReconSettings, grid: Grid) -> list[Array]:
    """Build matrices that sample the raw image at voxel centres, so that shifted patches have equal rows."""
    raw = raw_grid(scanner, settings.gridding)
    return [linear_interpolation(raw.coordinates(axis), grid.coordinates(axis)) for axis in range(3)]


def _pixels(grid: Grid, tile: Tile) -> Array:
    return flat_indices(grid, [span.seen for span in tile])


def _matrices(
    imagers: Sequence[ColumnImager], grid: Grid, patches: list[Tile], tolerance: float, progress: Progress
) -> Arrays:
    def columns(tile: Tile, indices: Sequence[Sequence[int]], report: Progress) -> Array:
        voxels, pixels = flat_indices(grid, indices), _pixels(grid, tile)
        return np.vstack([imager.images(voxels, report, pixels) for imager in imagers]).T

    # Compare a few columns to find patches that are shifted copies of an earlier one.
    owners = np.arange(len(patches))
    probes: dict[int, tuple[object, Array]] = {}
    for index, tile in enumerate(patches):
        progress("Comparing the patches", index / len(patches))
        layout = tuple((span.seen.start - span.solved.start, len(span.solved)) for span in tile)
        picked = [sorted({span.seen[len(span.seen) * sixths // 6] for sixths in (1, 3, 5)}) for span in tile]
        probe = columns(tile, picked, silent)
        for other, (its_layout, its_probe) in probes.items():
            if its_layout == layout and np.linalg.norm(probe - its_probe) < tolerance * np.linalg.norm(probe):
                owners[index] = other
                break
        else:
            probes[index] = layout, probe
    arrays = {"owners": owners, "draws": imagers[0].noise_draws()}
    for done, owner in enumerate(probes):
        tile = patches[owner]
        solved = [span.solved for span in tile]
        check_room(len(_pixels(grid, tile)), len(imagers) * len(flat_indices(grid, solved)))

        def report(label: str, fraction: float, done: int = done) -> None:
            progress(label, (done + fraction) / len(probes))

        arrays[f"matrix {owner}"] = np.ascontiguousarray(columns(tile, solved, report))
    return arrays
