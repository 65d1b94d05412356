"""A frame's image must not depend on the frames that it is reconstructed with."""

import numpy as np
import pytest

import config
import recon
from recon.core.blocks import stacked
from recon.core.frame import Frame
from recon.core.timing import StageClock
from scanner_drivers.simulation.source import create_source

CASES = [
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
        samples = samples.astype(np.float32) + 0.25 if number == 4 else samples
        frames.append(Frame(samples, number, delay_s=delay_s, background=background))
    return frames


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


def test_a_sweep_is_reconstructed_frame_by_frame():
    settings = config.load("twmpi-3d")
    assert not recon.prepare(settings.scanner, settings.recon).takes_blocks


def test_stacking_keeps_the_values_of_mixed_and_strided_arrays():
    counts = np.arange(12, dtype=np.int16).reshape(3, 4)
    for other in counts + 1, counts + 0.5, counts[:, ::-1], np.asfortranarray(counts):
        np.testing.assert_array_equal(stacked([counts, other]), [counts, other])
