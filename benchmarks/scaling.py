"""How the time for a frame grows with ten times the samples, pixels or channels. At most 10 is the aim."""

import numpy as np

import config
import recon
from app.bench.cells import CELLS
from app.bench.table1 import time_calls

STEPS = {
    "samples, same duration": {"scanner.samples": 2_000_000, "scanner.sample_rate_hz": 1e8},
    "samples, same rate": {"scanner.samples": 2_000_000},
    "pixels, 100^2 to 316^2": {"recon.gridding.pixels": [316, 316]},
    "channels": {"scanner.receiver.channels": 10, "scanner.receiver.axes": ["y"] * 10},
}


def ratio(small: dict, large: dict) -> float:
    jobs = []
    for overrides in (small, large):
        settings = config.load(CELLS[0].path, overrides)
        frames = np.random.default_rng(0).integers(-2000, 2000, (8, *settings.scanner.frame_shape), np.int16)
        jobs.append((recon.prepare(settings.scanner, settings.recon), list(frames)))
    times = [[np.median(time_calls(*job, 0.3)) for job in jobs] for _ in range(3)]
    return float(np.median([slow / fast for fast, slow in times]))


if __name__ == "__main__":
    for name, overrides in STEPS.items():
        print(f"{name:28}{ratio({}, overrides):5.1f}x", flush=True)
    larger = ({"recon.gridding.pixels": [side, side]} for side in (500, 1581))
    print(f"{'pixels, 500^2 to 1581^2':28}{ratio(*larger):5.1f}x")
