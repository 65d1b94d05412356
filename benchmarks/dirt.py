"""How much of the bore's dirt stays in the image of a sweep, told apart from noise and drift. The aim is 1 %.

Two simulated scanners have the same noise and drift, and only one has dirt. The difference of their images is
what stays of the dirt. The clean scanner's image is the floor that noise and drift leave anyway.
"""

import sys

import numpy as np

import config
import recon
from scanner_drivers.simulation.source import create_source

BACKGROUND_SWEEPS = 4
SCANNERS = {"twmpi-3d": {}, "ffl": {"scanner.trajectory.frames_per_turn": 4}}


def residues(settings: config.Settings) -> dict[str, float]:
    """Return the greatest values that stay in an empty bore's image, as parts of the dirt's own peak."""
    steps = settings.scanner.trajectory.steps
    pipeline = recon.prepare(settings.scanner, settings.recon)

    def sweeps(dirt: float) -> np.ndarray:
        source = create_source(settings.scanner, settings.simulator.replace(amount=0, background=dirt))
        return np.array([source.render(number) for number in range((BACKGROUND_SWEEPS + 1) * steps)])

    def image(frames: np.ndarray, background: np.ndarray) -> np.ndarray:
        pipeline.set_background(background[:-steps])
        return [pipeline(frame) for frame in frames[-steps:]][-1]

    dirty, clean = sweeps(settings.simulator.background), sweeps(0)
    peak, left, floor = np.abs(image(dirty, clean)).max(), image(dirty, dirty), image(clean, clean)
    parts = {"all": left, "noise and drift": floor, "dirt": left - floor}
    return {name: float(np.abs(part).max() / peak) for name, part in parts.items()}


if __name__ == "__main__":
    worst = 0.0
    for name, overrides in SCANNERS.items():
        found = residues(config.load(name, overrides, {"recon.method": "deconvolution"}))
        print(f"{name:10}", "   ".join(f"{what} {part:.2%}" for what, part in found.items()), flush=True)
        worst = max(worst, found["dirt"])
    sys.exit(worst >= 0.01)
