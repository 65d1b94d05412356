import numpy as np
import pytest

import recon
from recon import Grid
from recon.methods.patches.merging import Merger, separable
from recon.methods.patches.settings import PatchSettings
from recon.methods.patches.tiling import flat_indices, tiles
from tests.support.imaging import SMALL_TWMPI, difference, image_of, scan, with_points, worst_miss_mm

POINTS = [(-17.3, 4.1, 0, 1), (-4.4, -5.2, 0, 0.8), (5.1, 6.4, 0, 0.9), (16.0, -2.8, 0, 0.6)]
LONG_BORE = SMALL_TWMPI | {
    "scanner.trajectory.wave_frequency_hz": 600,
    "scanner.trajectory.sweep_frequency_hz": 26800,
    "scanner.trajectory.pass_length_m": 0.06,
    "scanner.trajectory.length_m": 0.048,
    "recon.gridding.pixels": [144, 60],
    "recon.matrix.voxels": [48, 20],
    "recon.method": "image-pinv",
    "recon.relative_lambda": 0.01,
}
PATCHES = {"recon.patches.voxels": [16], "recon.patches.overlap": 8}


@pytest.fixture(scope="module")
def scanned():
    return scan(with_points("twmpi", POINTS, LONG_BORE))


def imaged(scanned, *overrides):
    settings = with_points("twmpi", POINTS, LONG_BORE, *overrides)
    pipeline = recon.prepare(settings.scanner, settings.recon)
    return image_of(settings, scanned, pipeline)[0], pipeline


@pytest.mark.parametrize(("voxels", "overlap"), [((9, 7, 4), 3), ((5,), 0), ((40, 12), 11)])
def test_pieces_of_an_image_merge_into_that_image(voxels, overlap):
    grid = Grid((23, 14, 6))
    image = np.random.default_rng(0).random(grid.voxels)
    patches = tiles(grid, PatchSettings(voxels=voxels, overlap=overlap))
    pieces = [image[flat_indices(grid, [span.solved for span in tile])] for tile in patches]
    merger = Merger([separable([span.placement for span in tile]) for tile in patches])
    assert len(patches) > 1
    np.testing.assert_allclose(merger.run(np.concatenate(pieces)[None])[0], image, atol=1e-6)


@pytest.mark.slow
def test_patches_give_the_image_of_one_large_matrix(scanned):
    whole, _ = imaged(scanned, {"recon.patches.voxels": [48]})
    image, pipeline = imaged(scanned, PATCHES)
    assert (pipeline.patch_count, pipeline.matrix_count) == (5, 3)
    assert worst_miss_mm(image, pipeline.grid, POINTS) < np.hypot(1, 1.45) / 2
    assert difference(image, whole) < 0.03


@pytest.mark.slow
def test_only_copies_share_a_matrix(scanned):
    shared, _ = imaged(scanned, PATCHES)
    apart, pipeline = imaged(scanned, PATCHES, {"recon.patches.reuse_tolerance": 0})
    assert pipeline.matrix_count == 5
    assert difference(shared, apart) < 0.03
    # Along the sweep, the lost fundamental makes every patch another.
    across = {"recon.matrix.voxels": [6, 30], "recon.patches.voxels": [6, 10], "recon.patches.overlap": 5}
    _, pipeline = imaged(scanned, across)
    assert pipeline.patch_count == pipeline.matrix_count == 5


def test_patches_can_be_iterated_on(scanned):
    direct, _ = imaged(scanned, PATCHES)
    iterated, _ = imaged(scanned, PATCHES, {"recon.method": "cg", "recon.solver.image_based": True})
    assert difference(iterated, direct) < 0.01


def test_an_overlap_as_wide_as_the_patch_is_refused(scanned):
    with pytest.raises(recon.InputError, match=r"recon\.patches\.overlap"):
        imaged(scanned, PATCHES, {"recon.patches.overlap": 16})
