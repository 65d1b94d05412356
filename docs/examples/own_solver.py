"""Take the matrix and the signal out of their files, and compare a solver of your own with fieldfree's.

Usage: python own_solver.py SCAN.mdf MATRIX.mdf
"""

import sys

import numpy as np
from scipy.optimize import nnls

import fieldfree


def spectra(scan, channels, bins):
    """(rows, foreground frames) in volts, less the mean of the background frames."""
    every = scan.spectra(0, channels, bins)
    background = every[:, scan.is_background].mean(axis=1, keepdims=True) if scan.is_background.any() else 0
    return every[:, ~scan.is_background] - background


with fieldfree.open(sys.argv[1]) as scan, fieldfree.open(sys.argv[2]) as calibration:
    frequencies_hz = calibration.bins * calibration.scanner.bin_width_hz
    bins = calibration.bins[(frequencies_hz > 80e3) & (frequencies_hz < 500e3)]
    channels = np.arange(scan.scanner.receiver.channels)[:, None]
    matrix, signal = spectra(calibration, channels, bins), spectra(scan, channels, bins).mean(axis=1)
    # A robot may visit the voxels in any order.
    positions_m = calibration.calibration.grid.positions()[calibration.calibration.voxels]

relative_lambda, voxels = 0.01, matrix.shape[1]
weight = np.sqrt(relative_lambda * np.linalg.norm(matrix) ** 2 / voxels)
stacked = np.vstack([matrix.real, matrix.imag, weight * np.eye(voxels)])
mine = nnls(stacked, np.concatenate([signal.real, signal.imag, np.zeros(voxels)]))[0]
theirs = fieldfree.solve(matrix, signal, "kaczmarz", relative_lambda, nonnegative=True)

print("brightest at", np.round(1e3 * positions_m[np.argmax(mine)], 1), "mm")
print(f"the solvers differ by {np.linalg.norm(mine - theirs) / np.linalg.norm(mine):.3%}")
