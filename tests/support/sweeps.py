"""Small scanners whose frames are the steps of a sweep."""

import config
from tests.support.imaging import SMALL_TWMPI

STEPS = 4
SWEEPS = {
    "twmpi-3d": {**SMALL_TWMPI, "scanner.trajectory.slices": STEPS, "recon.gridding.pixels": [24, 12, 12]},
    "ffl": {"scanner.samples": 8000, "scanner.periods": 4, "scanner.trajectory.frames_per_turn": STEPS},
}
# Nothing but the bore's dirt and a steady feedthrough, so that what stays in an image is the background's.
DIRT_ONLY = {"simulator.amount": 0, "simulator.noise_v": 1e-5, "simulator.drift": 0}


def sweep_settings(name, *overrides):
    quick = {"recon.method": "deconvolution", "simulator.phantom": "points", "simulator.paced": False}
    return config.load(name, SWEEPS[name], quick, *overrides)
