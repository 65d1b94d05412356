"""The time for a frame against the area, for patches and for one large matrix."""

import numpy as np
from solvers import least_ms
from threadpoolctl import threadpool_limits

import config
import recon
from app.bench.table1 import simulated_frames


def long_bore(units, patches):
    """A travelling wave over 16 mm for each unit, with as many more samples, pixels and voxels."""
    return config.load(
        "twmpi",
        {
            "scanner.sample_rate_hz": 2.5e6,
            "scanner.samples": 5000 * units,
            "scanner.trajectory.wave_frequency_hz": 500 / units,
            "scanner.trajectory.sweep_frequency_hz": 20_000,
            "scanner.trajectory.pass_length_m": 0.02 * units,
            "scanner.trajectory.length_m": 0.016 * units,
            "recon.method": "image-pinv",
            "recon.inversion.factorisation": "cholesky",
            "recon.inversion.precision": "double",
            "recon.gridding.pixels": [32 * units, 58],
            "recon.matrix.voxels": [16 * units, 29],
            "recon.matrix.pixels": [16 * units, 29],
            "recon.patches.voxels": [24] if patches else [],
            "recon.patches.overlap": 8,
        },
    )


def multi_patch(count):
    columns = int(np.sqrt(count))
    offsets_t = [[0.018 * (n % columns), 0.018 * (n // columns), 0] for n in range(count)]
    return config.load(
        "lissajous-2d",
        {
            "scanner.trajectory.kind": "patches",
            "scanner.trajectory.offsets_t": offsets_t,
            "scanner.periods": count,
            "scanner.samples": 1632 * count,
            "simulator.phantom": "points",
            "recon.matrix.voxels": [24, 24],
        },
    )


def series(title, all_settings, target):
    print(f"{title}\n  voxels  ms a frame  µs a voxel")
    pipelines = [recon.prepare(settings.scanner, settings.recon) for settings in all_settings]
    frames = [simulated_frames(settings, 1)[0][0] for settings in all_settings]
    with threadpool_limits(1):
        works = (
            lambda run=run, frame=frame: run(frame) for run, frame in zip(pipelines, frames, strict=True)
        )
        times = least_ms(*works)
    voxels = [pipeline.grid.voxels for pipeline in pipelines]
    for count, time, pipeline in zip(voxels, times, pipelines, strict=True):
        print(f"{count:8} {time:11.3f} {1e3 * time / count:11.3f}  {pipeline.diagnostics.note}")
    print(f"Time grows as area^{np.polyfit(np.log(voxels), np.log(times), 1)[0]:.2f} ({target}).\n")


if __name__ == "__main__":
    series("Image-based, one matrix", [long_bore(units, False) for units in (2, 4, 8)], "2 in the end")
    series("Image-based, in patches", [long_bore(units, True) for units in (3, 6, 12, 24)], "target: 1")
    series("Multi-patch scans", [multi_patch(count) for count in (4, 16, 64, 144)], "target: 1")
