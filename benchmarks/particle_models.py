"""Time a simulated matrix by each particle model against single-size particles, on the same grid and rows."""

import time

import numpy as np

import config
from recon.core.progress import silent
from recon.matrix.peak_picking import all_rows
from recon.methods.systems.simulated import SimulatedColumns

LINE = {
    "scanner.samples": 204,
    "scanner.trajectory.dividers": [204],
    "scanner.trajectory.amplitudes_t": [0.012],
}
LINE |= {"scanner.receiver.channels": 1, "recon.matrix.voxels": [200]}
CASES = [
    ("2D", {}, {"model": "single"}),
    ("2D", {}, {"model": "lognormal", "diameter_m": 23.5e-9, "spread": 0.22}),
    ("2D", {}, {"model": "anisotropic", "anisotropy_j_per_m3": 600}),
    ("1D", LINE, {"model": "single"}),
    ("1D", LINE, {"model": "brownian", "relaxation_s": 2e-6}),
    ("1D", LINE, {"model": "neel", "anisotropy_j_per_m3": 2e3}),
]


def matrix_s(scanner_keys: dict, particles: dict) -> tuple[float, float]:
    """The seconds with the model's table still to be made, and with it at hand."""
    keys = {f"scanner.particles.{key}": value for key, value in particles.items()}
    settings = config.load("lissajous-2d", scanner_keys, keys)
    scanner = settings.scanner
    rows = all_rows(scanner, np.arange(scanner.receiver.channels), np.arange(2, scanner.samples // 3))
    SimulatedColumns(
        scanner.replace(particles=scanner.particles.replace(temperature_k=300)), settings.recon.matrix
    ).spectra(rows, np.arange(1), silent)
    times_s, began_s = [], time.process_time()
    columns = SimulatedColumns(scanner, settings.recon.matrix)
    for _ in range(4):
        columns.spectra(rows, np.arange(columns.grid.voxels), silent)
        times_s.append(time.process_time() - began_s)
        began_s = time.process_time()
    return times_s[0], min(times_s[1:])


if __name__ == "__main__":
    for name, scanner_keys, particles in CASES:
        first_s, again_s = matrix_s(scanner_keys, particles)
        if particles["model"] == "single":
            single_s = again_s
        print(
            f"{name} {particles['model']:12} {1e3 * first_s:7.1f} ms, then {1e3 * again_s:6.1f} ms: "
            f"{again_s / single_s:.1f}x"
        )
