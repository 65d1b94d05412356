"""Back-projection against scikit-image's, and the two methods on the `ffl` preset."""

import time

import numpy as np
from skimage.transform import iradon
from solvers import least_ms
from threadpoolctl import threadpool_limits

import config
import recon
from recon.methods.field_free_line.similarity import similarity
from recon.xspace.back_projection import BackProjection
from scanner_drivers.simulation.phantoms.capillaries import DIAMETER_M, capillary_centers
from scanner_drivers.simulation.phantoms.phantom import Region
from scanner_drivers.simulation.source import create_source


def compare_back_projections(size, turn):
    degrees = np.arange(250) * turn / 250
    sinogram = np.random.default_rng(0).random((250, size), np.float32)
    ours = BackProjection(np.radians(degrees), size, size)
    works = (lambda: ours.run(sinogram)), (lambda: iradon(sinogram.T, -degrees))
    image, theirs = (work() for work in works)
    our_ms, their_ms = least_ms(*works, rounds=3, calls=3)
    difference = np.linalg.norm(image - theirs) / np.linalg.norm(theirs)
    print(f"{size:6} {turn:5} {our_ms:8.2f} {their_ms:10.1f} {their_ms / our_ms:6.1f} {difference:11.4%}")


def compare_methods():
    settings = config.load("ffl")
    source = create_source(settings.scanner, settings.simulator)
    source.empty = True
    background = [source.render(number) for number in range(4 * settings.scanner.trajectory.steps)]
    source.empty = False
    frames = [source.render(number) for number in range(settings.scanner.trajectory.steps)]
    print("\nmethod         ms a frame  against the phantom: SSIM, correlation")
    images = []
    for method in ("deconvolution", "kaczmarz"):
        pipeline = recon.prepare(settings.scanner, settings.recon.replace(method=method))
        pipeline.set_background(background)
        times = []
        for frame in frames:
            began = time.perf_counter()
            image = pipeline(frame)[0]
            times.append(1e3 * (time.perf_counter() - began))
        centers = capillary_centers(Region(pipeline.grid.extent_m, pipeline.grid.center_m, 0.0))
        distances = np.linalg.norm(pipeline.grid.positions()[:, None] - centers, axis=2).min(axis=1)
        truth = (distances < DIAMETER_M / 2).reshape(image.shape).astype(np.float32)
        correlation = np.corrcoef(image.ravel(), truth.ravel())[0, 1]
        print(f"{method:14} {np.median(times):10.2f}  {similarity(image, truth):.2f}, {correlation:.2f}")
        images.append(image)
    print(f"SSIM between them: {similarity(*images):.2f} (target: at least 0.79)")


if __name__ == "__main__":
    with threadpool_limits(1):
        print("pixels  turn  ours ms  iradon ms  ratio  difference (targets: at least 10, at most 1 %)")
        for size, turn in ((129, 360), (129, 180), (257, 360)):
            compare_back_projections(size, turn)
        compare_methods()
