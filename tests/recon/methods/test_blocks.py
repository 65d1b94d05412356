"""A frame's image must not depend on the frames that it is reconstructed with."""

import numpy as np
import pytest

import config
import recon
from recon.core.blocks import stacked
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.files import open_scan
from recon.matrix.inversion.product import MatrixProduct
from scanner_drivers.simulation.source import create_source

SMALL = {"recon.matrix.voxels": [13, 10], "recon.method": "kaczmarz"}
CASES = [
    ("lissajous-2d", {}),
    ("lissajous-2d", {"recon.matrix.voxels": [13, 10]}),
    ("lissajous-2d", SMALL | {"recon.solver.iterations": 3}),
    ("lissajous-2d", SMALL | {"recon.solver.tolerance": 0.003}),
    ("lissajous-2d", SMALL | {"recon.solver.most_iterations": 16, "recon.nonnegative": True}),
    ("lissajous-2d", {"recon.method": "deconvolution"}),
    ("lissajous-2d", {"recon.method": "xspace", "recon.nonnegative": True}),
    ("lissajous-2d", {"recon.method": "deconvolution", "recon.corrections.track_phase": True}),
    ("twmpi", {"recon.method": "deconvolution"}),
]


def mixed_frames(settings):
    """Frames that differ in their type, background and delay."""
    source = create_source(settings.scanner, settings.simulator)
    source.empty = True
    one, other = (source.render(number).astype(np.float32) for number in (0, 900))
    source.empty = False
    frames = []
    for number, background in enumerate([one, one, None, other, other, other, one, one, one]):
        samples, delay_s = source.render(17 * number), 1e-7 * (number % 3)
        if number == 6:  # A solver is done with this one long before the others.
            samples, delay_s = background.astype(np.int16), 0.0
        samples = samples.astype(np.float32) + 0.25 if number == 4 else samples
        frames.append(Frame(samples, number, delay_s=delay_s, background=background))
    return frames


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "overrides"), CASES, ids=str)
def test_blocks_of_any_size_give_the_very_images_of_single_frames(preset, overrides):
    settings = config.load(preset, overrides)
    frames = mixed_frames(settings)
    single, blockwise = (recon.prepare(settings.scanner, settings.recon) for _ in range(2))
    expected = [single.reconstruct(frame, StageClock()) for frame in frames]
    assert blockwise.takes_blocks
    assert not np.array_equal(expected[0], expected[1])
    images = [
        *blockwise.reconstruct_block(frames[:2], StageClock()),
        blockwise.reconstruct(frames[2], StageClock()),
        *blockwise.reconstruct_block(frames[3:8], StageClock()),
        *blockwise.reconstruct_block(frames[8:], StageClock()),
    ]
    np.testing.assert_array_equal(images, expected)


@pytest.mark.parametrize("count", [1, 5])
def test_a_quantised_product_is_accurate_and_the_same_in_a_block(count):
    random = np.random.default_rng(count)
    matrix = random.standard_normal((301, 1001), np.float32)
    vectors = (
        random.standard_normal((count, 1001), np.float32) * np.logspace(-9, 9, count, dtype="f4")[:, None]
    )
    product = MatrixProduct(matrix, np.ones(1001))
    block, truth = product.run(vectors), vectors.astype(float) @ matrix.T
    np.testing.assert_array_equal(block, [product.run(vector) for vector in vectors])
    assert (np.abs(block - truth).max(axis=1) < 3e-4 * np.abs(truth).max(axis=1)).all()
    assert not product.run(0 * vectors).any()


def test_frames_that_are_read_ahead_are_the_stored_ones_in_any_order(tmp_path):
    scanner = config.load("lissajous-2d").scanner
    stored = np.random.default_rng(0).integers(-999, 999, (40, *scanner.frame_shape), np.int16)
    np.save(tmp_path / "scan.npy", stored)
    with open_scan(tmp_path / "scan.npy", scanner=scanner) as scan:
        for index in [*range(20), 19, 22, 3, *range(15, 40), 39]:
            samples = scan.frame(index).samples
            np.testing.assert_array_equal(samples, stored[index])
            samples[...] = 0


@pytest.mark.slow
def test_a_sweep_is_reconstructed_frame_by_frame():
    settings = config.load("twmpi-3d")
    assert not recon.prepare(settings.scanner, settings.recon).takes_blocks


def test_stacking_keeps_the_values_of_mixed_and_strided_arrays():
    counts = np.arange(12, dtype=np.int16).reshape(3, 4)
    for other in counts + 1, counts + 0.5, counts[:, ::-1], np.asfortranarray(counts):
        np.testing.assert_array_equal(stacked([counts, other]), [counts, other])
