"""Aligns seeded scanners of each kind, and measures how far deconvolution then misses a test scan's points.

Run it from the project's folder: python benchmarks/alignment.py [SEEDS [KIND...]]
It ends with status 1 if a point is missed by more than 0.6 mm, or a scanner is refused.
"""

import sys
import time

import numpy as np
from scipy.ndimage import maximum_filter

import recon
from app.workflows.align import Placement, align
from benchmarks.built_scanners import KINDS, PLACES, POINTS, BuiltScanner, design
from recon.core.errors import InputError

TARGET_MM = 0.6


def worst_miss_mm(image, grid, points_mm):
    """From each point to the nearest of as many highest peaks, each refined by a parabola along each axis."""
    flat = np.flatnonzero(maximum_filter(image, 3) == image)
    peaks = []
    for index in np.array(
        np.unravel_index(flat[np.argsort(-image.flat[flat])][: len(points_mm)], image.shape)
    ).T:
        place = index.astype(float)
        for axis, step in enumerate(np.eye(3, dtype=int)):
            if 0 < index[axis] < image.shape[axis] - 1:
                below, top, above = (image[tuple(index + n * step)] for n in (-1, 0, 1))
                place[axis] += (above - below) / (2 * (2 * top - above - below) + 1e-30)
        peaks.append(grid.center_m + ((place[::-1] + 0.5) / image.shape[::-1] - 0.5) * grid.extent_m)
    return float(
        np.linalg.norm(1e3 * np.array(peaks) - np.array(points_mm)[:, None], axis=2).min(axis=1).max()
    )


def miss_mm(settings, frames, points_mm):
    pipeline = recon.prepare(settings.scanner, settings.recon)
    pipeline.set_background([frame.background for frame in frames])
    return worst_miss_mm([pipeline(frame.samples) for frame in frames][-1], pipeline.grid, points_mm)


def placements(built, places_mm):
    return [Placement(tuple(1e-3 * np.array(place)), built.frames([place])) for place in places_mm]


def main(seeds=20, *kinds):
    failures = 0
    for kind in kinds or KINDS:
        settings, rows = design(kind), []
        for seed in range(int(seeds)):
            built = BuiltScanner(settings.scanner, seed)
            scans, test = placements(built, PLACES[kind]), built.frames(POINTS[kind])
            started, started_cpu = time.perf_counter(), time.process_time()
            try:
                aligned = align(settings, scans)
            except InputError as error:
                print(f"{kind} {seed}: refused: {error}", flush=True)
                failures += 1
                continue
            times = time.perf_counter() - started, time.process_time() - started_cpu
            before, after = (miss_mm(some, test, POINTS[kind]) for some in (settings, aligned.settings))
            rows.append((before, after, aligned.residual, *times))
            failures += after > TARGET_MM
            print(
                f"{kind} {seed}: {before:.1f} mm -> {after:.2f} mm, residual {aligned.residual:.1%}, "
                f"{times[0]:.1f} s ({times[1]:.1f} s of CPU)",
                flush=True,
            )
        if rows:
            middle, worst = np.median(rows, axis=0), np.max(rows, axis=0)
            print(
                f"{kind}: {len(rows)} of {seeds} aligned. Miss before: median {middle[0]:.1f} mm. "
                f"After: median {middle[1]:.2f}, worst {worst[1]:.2f} mm. "
                f"Longest: {worst[3]:.1f} s ({worst[4]:.1f} s of CPU)."
            )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
