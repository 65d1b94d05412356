"""Table 1: the time for one frame, for the product and for the baseline, and the product's error."""

import os
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import config
import recon
from app.bench.baseline import Baseline
from app.bench.cells import Cell
from app.bench.oracle import Oracle
from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.core.progress import Progress
from recon.core.timing import StageClock
from scanner_drivers.simulation.source import create_source

# A tone as strong as the feedthrough, between two bins, at a frequency that decimation would alias into the
# band.
_INTERFERENCE = {"simulator.interference_v": 0.1, "simulator.interference_hz": 3.123425e6}
_FRAMES = 8
_ROUNDS = 3
_CHECKED_FRAMES = 2


def time_calls(step: Callable[[Array], object], frames: Sequence[Array], seconds: float) -> list[float]:
    """Time calls on changing frames, in milliseconds each. The first two only warm the caches."""
    times: list[float] = []
    end_s = perf_counter() + seconds
    while len(times) < 8 or perf_counter() < end_s:
        frame, started_s = frames[len(times) % len(frames)], perf_counter()
        step(frame)
        times.append(1e3 * (perf_counter() - started_s))
    return times[2:]


def simulated_frames(settings: config.Settings, count: int = _FRAMES) -> tuple[list[Array], Array]:
    """Simulate frames of the demo, a quarter of a second apart, and a mean background."""
    source = create_source(settings.scanner, settings.simulator)
    source.empty = True
    background = np.array([source.render(number) for number in range(4)], np.float32).mean(axis=0)
    source.empty = False
    return [source.render(20 + 13 * number) for number in range(count)], background


def measure_cell(cell: Cell, seconds: float, progress: Progress) -> dict[str, Any]:
    """Time the product and the baseline for one cell, and check the product against the oracle."""
    settings = config.load(cell.path, _INTERFERENCE)
    pipeline = recon.prepare(settings.scanner, settings.recon, progress)
    frames, background = simulated_frames(settings)
    pipeline.set_background(background)
    progress("Checking against the oracle", 0.0)
    oracle = Oracle(settings.scanner, settings.recon)
    truths = [(frame, oracle.image(frame, background)) for frame in frames[:_CHECKED_FRAMES]]
    error = max(np.abs(pipeline(frame) - truth).max() / np.abs(truth).max() for frame, truth in truths)
    del oracle
    progress("Planning the baseline", 0.0)
    baselines = {threads: Baseline(settings, threads) for threads in {1, os.cpu_count() or 1}}
    product: list[float] = []
    rulers: dict[int, list[float]] = {threads: [] for threads in baselines}
    # Alternate them, so that a busy spell of the machine affects both.
    for turn in range(_ROUNDS):
        progress("Timing", turn / _ROUNDS)
        for threads, baseline in sorted(baselines.items(), reverse=True):
            with threadpool_limits(threads):
                rulers[threads] += time_calls(baseline, frames, seconds / _ROUNDS)
        product += time_calls(pipeline, frames, seconds / _ROUNDS)
    threads = min(rulers, key=lambda count: float(np.median(rulers[count])))
    return {
        "product_ms": _percentiles(product),
        "baseline_ms": _percentiles(rulers[threads]),
        "baseline_threads": threads,
        "ratio": round(float(np.median(rulers[threads]) / np.median(product)), 2),
        "paper_ms": cell.paper_ms,
        "error": float(error),
        "stages_ms": _stage_times(pipeline, frames),
    }


def _percentiles(times_ms: list[float]) -> dict[str, float]:
    return {f"p{level}": round(float(np.percentile(times_ms, level)), 3) for level in (50, 99)}


def _stage_times(pipeline: recon.Pipeline, frames: list[Array]) -> dict[str, float]:
    clocks = []
    with threadpool_limits(1):
        for frame in frames * 8:
            clocks.append(clock := StageClock())
            pipeline.reconstruct(Frame(frame), clock)
    return {
        stage: round(1e3 * float(np.median([clock.stages_s[stage] for clock in clocks])), 3)
        for stage in clocks[-1].stages_s
    }
