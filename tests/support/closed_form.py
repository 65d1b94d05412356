"""Scans made from the Langevin formula alone, in files without private fields, as another lab's would."""

import h5py
import numpy as np

from app.command_line import execute
from recon import Scanner
from recon.files import open_images, write_calibration, write_measurement

RATE_HZ = 2.5e6
GRADIENT = np.array([-1.0, -1.0, 2.0])
FIGURE = {"kind": "lissajous", "dividers": [60, 55], "amplitudes_t": [0.008, 0.008]}
FIGURE_SAMPLES = 660


def voltage(field_t, diameter_m=30e-9, relaxation_s=0.0):
    """(..., times, 3) through one period, to the rate of change of a unit moment along each axis."""
    moment = 474e3 * np.pi / 6 * diameter_m**3
    argument = field_t * moment / (1.380649e-23 * 295)
    size = np.maximum(np.linalg.norm(argument, axis=-1, keepdims=True), 1e-4)
    spectrum = np.fft.rfft((1 / np.tanh(size) - 1 / size) * argument / size, axis=-2)
    rate = 2j * np.pi * np.fft.rfftfreq(field_t.shape[-2], 1 / RATE_HZ)[:, None]
    return 2e-7 * np.fft.irfft(spectrum * rate / (1 + rate * relaxation_s), field_t.shape[-2], axis=-2)


def figure_signals(points_m, offset_t=(0, 0, 0), **particles):
    """(points, 2, samples) in volts, on the Lissajous figure."""
    drive = 0.008 * np.sin(2 * np.pi * np.arange(FIGURE_SAMPLES)[:, None] / [60, 55, np.inf])
    field = np.asarray(points_m)[:, None] * GRADIENT + offset_t + drive
    return voltage(field, **particles)[..., :2].swapaxes(1, 2).astype(np.float32)


def figure_scanner(periods=1, **trajectory):
    return Scanner(
        sample_rate_hz=RATE_HZ,
        samples=periods * FIGURE_SAMPLES,
        periods=periods,
        trajectory=FIGURE | trajectory,
        receiver={"channels": 2, "volts_per_count": [1.0]},
    )


def write_foreign(path, scanner, frames, grid=None, **keywords):
    frames = np.asarray(frames, np.float32)
    if grid:
        write_calibration(path, scanner, grid, frames, **({"method": "simulation"} | keywords))
    else:
        write_measurement(path, scanner, frames, **keywords)
    with h5py.File(path, "r+") as file:
        del file["_fieldfree"]
    return path


def reconstructed(folder, *arguments):
    """The images and the grid that `fieldfree recon` writes."""
    assert execute(["recon", *map(str, arguments), "-o", str(folder / "images.mdf")]) == 0
    with h5py.File(folder / "images.mdf") as file, open_images(folder / "images.mdf") as images:
        stored = np.moveaxis(file["reconstruction/data"][()], 2, 1)
        shape = (len(stored), -1, *images.grid.shape) if stored.shape[1] > 1 else (-1, *images.grid.shape)
        return stored.reshape(shape), images.grid


def refusal(folder, capsys, *arguments):
    assert execute(["recon", *map(str, arguments), "-o", str(folder / "images.npy")]) == 2
    assert not (folder / "images.npy").exists()
    return capsys.readouterr().err
