"""Reconstruct a stored scan, find its brightest voxel, and save the images.

Usage: python file_to_image.py SCAN.mdf
"""

import sys

import numpy as np

import fieldfree

images = fieldfree.reconstruct(sys.argv[1], method="deconvolution")
brightest_m = images.grid.positions()[np.argmax(images.data.mean(axis=0))]
print(f"{len(images)} images; brightest at", np.round(1e3 * brightest_m, 1), "mm")
images.save("images.nii.gz")
images[-1].save("last.png")
