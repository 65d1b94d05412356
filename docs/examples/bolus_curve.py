"""Follow a bolus through two regions of the simulated vessel, and write their time curves as CSV."""

import numpy as np

import fieldfree
from recon.files import write_time_curves

# Unpaced, the simulator gives 3.5 seconds of scanning as fast as they are reconstructed.
settings = fieldfree.load_settings("lissajous-2d", {"simulator.paced": False})
with fieldfree.live(settings, method="deconvolution", record="bolus.mdf") as scanner:
    for _ in scanner.images(frames=350):
        pass

images = fieldfree.reconstruct("bolus.mdf")
x_m = images.grid.coordinates(0)
regions = {"upstream": (x_m > -0.005) & (x_m < -0.002), "downstream": (x_m > 0.004) & (x_m < 0.007)}
curves = {name: images.data[..., inside].sum(axis=(1, 2, 3)) for name, inside in regions.items()}

for name, curve in curves.items():
    print(f"{name}: peak after {images.times_s[np.argmax(curve)]:.2f} s")
write_time_curves("bolus.csv", images.times_s, curves)
