import numpy as np
import pytest

import config
import recon
from recon.files import write_calibration
from scanner_drivers.simulation.source import create_source
from tests.support.imaging import SMALL_TWMPI, difference, image_of, scan, with_points, worst_miss_mm

POINTS = {
    "twmpi": [(-21.3, 4.1, 0, 1), (15.2, 8.4, 0, 0.8), (2.4, -9.8, 0, 0.6)],
    "lissajous-2d": [(-6.3, 4.1, 0, 1), (5.2, 6.4, 0, 0.8), (2.4, -6.8, 0, 0.6)],
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["xspace", "deconvolution", "pinv", "image-pinv"])
@pytest.mark.parametrize("preset", POINTS)
def test_points_land_within_a_millimetre_and_scale_with_their_amount(preset, method):
    settings = with_points(preset, POINTS[preset], {"recon.method": method, "simulator.noise_v": 5e-5})
    pipeline = recon.prepare(settings.scanner, settings.recon)
    image, grid = image_of(settings, pipeline=pipeline)
    assert (image.dtype, image.shape) == (np.float32, grid.shape)
    assert worst_miss_mm(image, grid, POINTS[preset]) < 1
    kept = image.copy()
    for amount in (0.4, 2.0):
        scaled, _ = image_of(config.change(settings, {"simulator.amount": amount}), pipeline=pipeline)
        assert np.vdot(scaled, image) / np.vdot(image, image) == pytest.approx(amount, rel=0.01)
        assert difference(scaled, amount * image) < 0.1
    np.testing.assert_array_equal(image, kept)


@pytest.mark.slow
@pytest.mark.parametrize("preset", POINTS)
def test_deconvolution_narrows_a_point(preset):
    widths = {}
    for method in ("xspace", "deconvolution"):
        image = image_of(with_points(preset, [(3.1, -2.2, 0, 1)], {"recon.method": method}))[0][0]
        row, column = np.unravel_index(image.argmax(), image.shape)
        widths[method] = np.array([(line > image.max() / 2).sum() for line in (image[row], image[:, column])])
    assert (widths["deconvolution"] <= widths["xspace"]).all()
    assert widths["deconvolution"].prod() < 0.7 * widths["xspace"].prod()


def test_a_matrix_image_holds_the_amounts():
    settings = with_points(
        "lissajous-2d", [(-5, 3, 0, 1.0), (4.2, -4.7, 0, 0.5)], {"recon.relative_lambda": 1e-3}
    )
    image, grid = image_of(settings)
    for x, y, amount in ((-5, 3, 1.0), (4.2, -4.7, 0.5)):
        near = np.linalg.norm(grid.positions()[:, :2] * 1e3 - (x, y), axis=1) < 4.5
        assert image.ravel()[near].sum() == pytest.approx(amount, rel=0.12)


@pytest.mark.slow
def test_an_image_based_matrix_serves_a_scan_at_other_frequencies_rate_and_trigger(tmp_path):
    calibrating = config.load("twmpi", SMALL_TWMPI, {"simulator.drift": 0})
    grid = recon.Grid((14, 16, 1), (0.0168, 0.0192, 0.0))
    source = create_source(calibrating.scanner, calibrating.simulator)
    frames = []
    for number, position in enumerate([None, *grid.positions()]):
        source.empty, source.sample_m = position is None, position
        frames.append(source.render(number))
    path = tmp_path / "matrix.mdf"
    write_calibration(
        path, calibrating.scanner, grid, frames, method="robot", is_background=np.arange(len(frames)) == 0
    )

    points = POINTS["lissajous-2d"]
    other = {
        "scanner.sample_rate_hz": 6.25e6,
        "scanner.samples": 62_500,
        "scanner.trigger_s": 37e-6,
        "scanner.trajectory.wave_frequency_hz": 923.57,
        "scanner.trajectory.sweep_frequency_hz": 13_640.0,
        "recon.matrix.file": path,
        "recon.relative_lambda": 0.01,
    }
    settings = with_points("twmpi", points, SMALL_TWMPI, other, {"recon.method": "image-pinv"})
    image, _ = image_of(settings)
    assert worst_miss_mm(image, grid, points) < 1
    assert image.sum() == pytest.approx(2.4, rel=0.2)
    with pytest.raises(recon.InputError, match="does not match"):
        image_of(config.change(settings, {"recon.method": "pinv"}))


@pytest.mark.parametrize("frame", [np.zeros((2, 100), np.int16), np.zeros(3264), np.full((2, 1632), np.nan)])
def test_a_frame_that_is_not_the_scanners_is_refused(frame):
    settings = config.load("lissajous-2d", ["recon.method=xspace"])
    with pytest.raises(recon.InputError, match=r"scanner\.samples|not finite"):
        recon.prepare(settings.scanner, settings.recon)(frame)


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("FIELDFREE_CACHE", str(tmp_path))
    settings = config.load("lissajous-2d", ["recon.method=image-pinv", "recon.matrix.voxels=[9,8]"])
    scanned = scan(settings)
    expected, _ = image_of(settings, scanned)
    entries = sorted(tmp_path.glob("*.npz"))
    assert {"wisdom", "path", "image"} <= {entry.name.split("-")[0] for entry in entries}
    for damage in (
        lambda old: old[: len(old) // 2],
        lambda old: old[:200] + bytes(64) + old[264:],
        lambda old: b"",
    ):
        for entry in entries:
            entry.write_bytes(damage(entry.read_bytes() or b"x" * 300))
        assert difference(image_of(settings, scanned)[0], expected) < 1e-3
