"""Scanning points on the simulator, and finding them in an image."""

import math

import numpy as np
from scipy.ndimage import maximum_filter

import config
import recon
from scanner_drivers.simulation.source import create_source

# A quarter of the preset's samples and a shorter bore, for tests that need many pipelines.
SMALL_TWMPI = {
    "scanner.samples": 50_000,
    "scanner.trajectory.wave_frequency_hz": 1400,
    "scanner.trajectory.sweep_frequency_hz": 16400,
    "scanner.trajectory.pass_length_m": 0.03,
    "scanner.trajectory.length_m": 0.024,
    "recon.gridding.pixels": [72, 87],
    "recon.matrix.voxels": [20, 24],
    "recon.matrix.pixels": [24, 29],
    "recon.matrix.peaks": 600,
}


def with_points(preset, points, *overrides):
    """`points` are (x, y, z) in mm and an amount."""
    listed = [[x / 1e3, y / 1e3, z / 1e3, amount] for x, y, z, amount in points]
    return config.load(preset, {"simulator.phantom": "points", "simulator.points": listed}, *overrides)


def scan(settings, first=0):
    """One sweep of frames from frame `first`, and a background of whole sweeps taken at the start."""
    source = create_source(settings.scanner, settings.simulator)
    source.empty = True
    steps = settings.scanner.trajectory.steps
    start, count = steps * math.ceil(100 / steps), steps * math.ceil(8 / steps)
    background = [source.render(start + number) for number in range(count)]
    source.empty = False
    return [source.render(first + n) for n in range(steps)], background


def image_of(settings, scanned=None, pipeline=None):
    frames, background = scanned or scan(settings)
    pipeline = pipeline or recon.prepare(settings.scanner, settings.recon)
    pipeline.set_background(background)
    return [pipeline(frame) for frame in frames][-1], pipeline.grid


def peaks_mm(image, grid, count):
    """The highest local maxima, highest first, from the voxel centres as MDF defines them."""
    flat = np.flatnonzero(maximum_filter(image, 3) == image)
    indices = np.array(np.unravel_index(flat[np.argsort(-image.flat[flat])][:count], image.shape))[::-1].T
    extent = np.array(grid.extent_m)
    return 1e3 * (grid.center_m - extent / 2 + (indices + 0.5) * extent / image.shape[::-1])


def offsets_mm(image, grid, points):
    """(points, 3): from each true point to the nearest of as many highest peaks."""
    offsets = peaks_mm(image, grid, len(points))[None] - np.array(points)[:, None, :3]
    return offsets[np.arange(len(points)), np.linalg.norm(offsets, axis=2).argmin(axis=1)]


def worst_miss_mm(image, grid, points):
    return np.linalg.norm(offsets_mm(image, grid, points), axis=1).max()


def difference(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)
