import numpy as np
import pytest

import config
import recon
from app.command_line import execute
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.files import open_scan
from scanner_drivers.simulation.phantoms.shepp_logan import shepp_logan
from scanner_drivers.simulation.source import create_source
from tests.support.imaging import image_of, scan, with_points, worst_miss_mm
from tests.support.k_space import error

SMALL = ["scanner.trajectory.size=[32,32]", "scanner.samples=160"]
POINTS = [(-56.25, 41.25, 0, 1.0), (48.75, 63.75, 0, 0.8), (18.75, -71.25, 0, 0.6)]


def test_the_transform_is_that_of_the_published_picture():
    from skimage.data import shepp_logan_phantom

    picture, cycles = (
        shepp_logan_phantom()[::-1],
        np.random.default_rng(0).uniform(-12, 12, (200, 3)) * [1, 1, 0],
    )
    places = (np.arange(400) - 199.5) / 400
    across, up = (np.exp(-2j * np.pi * np.outer(cycles[:, axis], places)) for axis in (0, 1))
    assert error(shepp_logan(cycles, False), np.sum(up @ picture * across, axis=1) / 400**2) < 0.05


def test_the_volume_holds_its_ellipsoids():
    halves = [
        (0.69, 0.92, 0.81),
        (0.6624, 0.874, 0.78),
        (0.11, 0.31, 0.22),
        (0.16, 0.41, 0.28),
        (0.21, 0.25, 0.41),
    ]
    content = np.pi / 6 * np.prod(halves, axis=1) @ [1, -0.8, -0.2, -0.2, 0.1]
    assert shepp_logan(np.zeros((1, 3)), True)[0] == pytest.approx(content, rel=1e-3)


@pytest.mark.parametrize("channels", [2, 8])
def test_points_appear_where_they_are(channels):
    image, grid = image_of(
        with_points("mri-spiral", POINTS, [*SMALL, f"scanner.receiver.channels={channels}"])
    )
    assert worst_miss_mm(image, grid, POINTS) < 1


def test_the_head_moves_and_does_not_clip():
    settings = config.load("mri-spiral", SMALL)
    first, soon, later = (image_of(settings, scan(settings, start))[0].ravel() for start in (0, 8, 136))
    assert np.corrcoef(first, soon)[0, 1] > 0.9 > 0.7 > np.corrcoef(first, later)[0, 1]
    assert 5000 < np.abs(create_source(settings.scanner, settings.simulator).render(0)).max() < 30000


@pytest.mark.slow
def test_a_recording_reconstructs_again(tmp_path):
    options = [part for one in [*SMALL, "simulator.paced=false"] for part in ("--set", one)]
    recording, output = str(tmp_path / "scan.mdf"), tmp_path / "out.npy"
    assert execute(["run", "--config", "mri-spiral", *options, "--frames", "16", "--record", recording]) == 0
    assert execute(["recon", recording, "-o", str(output)]) == 0
    images, settings = np.load(output), config.load("mri-spiral", SMALL)
    assert images.shape == (16, 1, 32, 32)
    with open_scan(tmp_path / "scan.mdf") as scanned:
        last = scanned.frame(-1).number
    source, pipeline = (
        create_source(settings.scanner, settings.simulator),
        recon.prepare(settings.scanner, settings.recon),
    )
    for number in range(last - 7, last + 1):
        expected = pipeline.reconstruct(Frame(source.render(number), number), StageClock())
    assert error(images[-1], expected) < 0.02 < 0.5 < error(images[0], expected)
    estimated = ["--coils", "estimate", "--set", f"recon.mri.reference_scan={recording}"]
    assert execute(["recon", recording, *estimated, "-o", str(output)]) == 0
    assert error(np.load(output)[-1], expected) < 0.1
