"""Small calibrations, a GRBL emulator on loopback, and a digitizer whose signal is known in closed form."""

import threading
import time
from contextlib import contextmanager

import numpy as np

import config
from recon.core.frame import Frame
from recon.files import open_calibration
from scanner_drivers.digitizer import Device
from scanner_drivers.simulation.emulation import listen_on_loopback
from scanner_drivers.simulation.grbl_emulator import GrblController, GrblServer

SMALL = {"calibration.size": [4, 3, 1], "calibration.extent_m": [0.02, 0.012, 0], "simulator.paced": False}
# The bore lies along the robot's z, and the scanner's y runs against the robot's x.
STAGE = {
    "kind": "grbl",
    "origin_m": [-0.05, -0.06, -0.1],
    "axes": ["z", "-x", "y"],
    "minimum_m": [-0.08, -0.09, -0.15],
    "maximum_m": [-0.02, -0.03, -0.01],
    "park_m": [-0.05, -0.06, -0.02],
    "speed_m_per_s": 10,
    "settle_s": 0,
    "timeout_s": 60,
}


def assignments(changes):
    """As `--set` options."""
    return [part for key, value in changes.items() for part in ("--set", f"{key}={str(value).lower()}")]


def small_settings(**changes):
    return config.load(
        "lissajous-2d", SMALL, {key.replace("__", "."): value for key, value in changes.items()}
    )


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def stored(path, bins, channel=0):
    """(bins, positions in grid order) as they stand in the file, and the calibration's description."""
    with open_calibration(path) as scan:
        return scan.spectra(0, channel, bins, scan.calibration.frames), scan.calibration


def peaks_mm(image, grid, count):
    """(x, y) of the highest local maxima of a (y, x) image."""
    from scipy.ndimage import maximum_filter

    maxima = np.flatnonzero((image == maximum_filter(image, 3)).ravel())
    return grid.positions()[maxima[np.argsort(-image.ravel()[maxima])[:count]], :2] * 1e3


@contextmanager
def grbl(boot_s=0.3, firmware="GRBL"):
    """The controller, its server, and the [robot] table that reaches it."""
    controller, ending = GrblController(firmware), threading.Event()
    with listen_on_loopback(0) as listener:
        server = GrblServer(listener, controller, boot_s)
        thread = threading.Thread(target=server.serve, args=(ending,))
        thread.start()
        try:
            yield controller, server, STAGE | {"port": f"socket://127.0.0.1:{listener.getsockname()[1]}"}
        finally:
            ending.set()
            thread.join()


class ToneDigitizer:
    """Hardware, as far as the app can tell. Bin 10 has `signal()` volts, and bin 20 `background()`."""

    def __init__(self, scanner, signal, background=lambda: 0.0, noise_v=0.0):
        self.scanner, self.signal, self.background, self.noise_v = scanner, signal, background, noise_v
        self.number, self.running, self.closed, self.loses = 0, False, False, lambda number: False
        self._generator = np.random.default_rng(1)

    def open(self):
        return Device("tones", volts_per_count=(1e-4,))

    def start(self, frames=None):
        self.running = True

    def read(self, timeout_s):
        assert self.running
        self.number += 1 + self.loses(self.number)
        turns = 2 * np.pi * np.arange(self.scanner.samples) / self.scanner.samples
        volts = self.signal() * np.cos(10 * turns) + self.background() * np.cos(20 * turns)
        volts = volts + self.noise_v * self._generator.standard_normal(self.scanner.frame_shape)
        return Frame(np.clip(np.rint(volts / 1e-4), -32768, 32767).astype(np.int16), self.number)

    def stop(self):
        self.running = False

    def close(self):
        self.running, self.closed = False, True


class ToneBore(ToneDigitizer):
    """With a bore for the simulated robot. The signal is 0.5 V, plus 10 V/m along x and 3 V/m along y."""

    def __init__(self, scanner, **options):
        super().__init__(scanner, lambda: 0 if self.empty else tone_volts(self.sample_m), **options)
        self.empty, self.sample_m, self.placed = False, None, []

    def open(self):
        return Device("tones", volts_per_count=(1e-4,), simulated=True)

    def empty_bore(self, empty):
        assert not self.running
        self.empty = empty

    def place_sample(self, position_m):
        assert not self.running
        self.sample_m = position_m
        self.placed.append(position_m)


def tone_volts(positions_m):
    return 0.5 + np.asarray(positions_m) @ [10, 3, 0]
