"""Image live and record, printing where the brightest point is. The scanner here is simulated."""

import numpy as np

import fieldfree

one_point = {"simulator.phantom": "points", "simulator.points": [[0.005, -0.003, 0, 1]]}
settings = fieldfree.load_settings("lissajous-2d", one_point)

with fieldfree.live(settings, method="deconvolution", record="scan.mdf") as scanner:
    for image in scanner.images(frames=5):
        brightest_m = image.grid.positions()[np.argmax(image)]
        print(f"{image.time_s:.2f} s: brightest at", np.round(1e3 * brightest_m, 1), "mm")
