"""Phase tracking: how far a point moves in two minutes of drift, and what tracking adds to a frame's time.

The scanners are those of built_scanners.py, whose physics shares no code with the product. Each is aligned
first. Its drives then drift by 30 degrees a minute, together or apart, and its feedthrough grows by 2 %.

    python -m benchmarks.drift [--seeds 3] [--kinds wave line] [--only place|time]
"""

import argparse
import logging
import math
import sys
import time
from dataclasses import replace

import numpy as np

import config
import recon
from app.workflows.align import Placement, align
from benchmarks.built_scanners import KINDS, PLACES, POINTS, BuiltScanner, design
from recon.core.timing import StageClock
from scanner_drivers.simulation.source import create_source

RATE_RAD_PER_S = math.radians(30) / 60
WAYS = {"together": (1, 1, 1), "apart": (1, -1, 0.4)}
MOST_MM, MOST_ADDED = 0.5, 0.1


def peak_mm(image, grid):
    """The centre of the pixels above 90 % of the greatest."""
    weights = np.maximum(image.ravel() - 0.9 * image.max(), 0)
    return 1e3 * weights @ grid.positions() / weights.sum()


def worst_move_mm(built, settings, point_mm, way, times_s):
    """How far a point gets from where the first frame shows it. The background is that frame's throughout."""
    pipeline = recon.prepare(settings.scanner, settings.recon)
    phases, levels, background, places = built.phases_rad, built.feedthrough_v, None, []
    for time_s in times_s:
        built.phases_rad = phases + RATE_RAD_PER_S * time_s * np.array(WAYS[way][: len(phases)])
        built.feedthrough_v = levels * (1 + 0.02 * time_s / 120)
        for frame in built.frames([point_mm]):
            background = frame.background if background is None else background
            image = pipeline(replace(frame, background=background))
        places.append(peak_mm(image, pipeline.grid))
    built.phases_rad, built.feedthrough_v = phases, levels
    return np.linalg.norm(np.array(places) - places[0], axis=1).max(), np.array(places)


def tracked(settings, is_on=True):
    return config.change(settings, {"recon.corrections.track_phase": is_on})


def place_table(kinds, seeds):
    holds = True
    print("scanner       seed drives    moved, untracked  moved, tracked  from the truth, tracked (mm)")
    for kind in kinds:
        for seed in range(seeds):
            settings = design(kind)
            built, point = BuiltScanner(settings.scanner, seed), POINTS[kind][seed % 3]
            placements = [Placement(tuple(1e-3 * np.array(at)), built.frames([at])) for at in PLACES[kind]]
            settings = align(settings, placements).settings
            for way in list(WAYS)[: len(built.phases_rad)]:
                off, _ = worst_move_mm(built, settings, point, way, (0, 60, 120))
                on, places = worst_move_mm(built, tracked(settings), point, way, np.linspace(0, 120, 14))
                miss = np.linalg.norm(places - point, axis=1).max()
                print(f"{kind:13} {seed:4} {way:9} {off:16.2f} {on:15.2f} {miss:15.2f}", flush=True)
                holds &= max(on, miss) <= MOST_MM
    return holds


def time_table(kinds):
    holds = True
    print("preset        untracked (ms)  added at 30 degrees a minute  added if every frame jumps")
    for kind in kinds:
        changes = {"simulator.phantom": "points", "simulator.phase_drift_rad_per_s": RATE_RAD_PER_S}
        settings = config.load(KINDS[kind], changes)
        source = create_source(settings.scanner, settings.simulator)
        source.empty = True
        background = np.mean([source.render(0), source.render(1)], axis=0, dtype=np.float32)
        source.empty = False
        slow, jumping = (
            [recon.Frame(source.render(n * stride), n, background=background) for n in range(20)]
            for stride in (1, 501)
        )
        off, on = (recon.prepare(settings.scanner, tracked(settings, is_on).recon) for is_on in (False, True))
        spent_s = np.zeros((60, 3))
        for row in spent_s:
            for column, (pipeline, frames) in enumerate([(off, slow), (on, slow), (on, jumping)]):
                # A first frame brings the pipeline's arrays back into the processor's cache.
                pipeline.reconstruct(frames[0], StageClock())
                started_s = time.thread_time()
                for frame in frames:
                    pipeline.reconstruct(frame, StageClock())
                row[column] = (time.thread_time() - started_s) / len(frames)
        added = np.median(spent_s[:, 1:] / spent_s[:, :1], axis=0) - 1
        print(f"{KINDS[kind]:13} {1e3 * np.median(spent_s[:, 0]):14.3f} {added[0]:29.1%} {added[1]:27.1%}")
        holds &= added[0] <= MOST_ADDED
    return holds


def main():
    from threadpoolctl import threadpool_limits

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--only", choices=("place", "time"))
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        holds = options.only == "time" or place_table(options.kinds, options.seeds)
        holds &= options.only == "place" or time_table(options.kinds)
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
