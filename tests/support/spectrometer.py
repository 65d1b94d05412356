"""A small spectrometer, and closed-form truth for Langevin particles with a Debye lag."""

import threading
from contextlib import contextmanager

import numpy as np

import config
from scanner_drivers.simulation.serving import Endpoint, WireProtocol, open_server
from scanner_drivers.simulation.source import create_source

DIAMETER_M, LAG_S, DRIVE_HZ = 22e-9, 0.6e-6, 25e3
THERMAL_T = 1.380649e-23 * 295 / (474e3 * np.pi / 6 * DIAMETER_M**3)
SMALL = {
    "scanner.samples": 5000,
    "scanner.trajectory.phases_rad": [0.4],
    "scanner.particles": {"model": "single", "spread": 0.0, "diameter_m": DIAMETER_M, "relaxation_s": LAG_S},
    "simulator.paced": False,
}
NI = {"digitizer": {"kind": "ni", "device": "emulator", "input_range_v": 2, "ramp_s": 0.004}}
DRIVE_COIL = {"field": "x", "output": 1, "v_per_t": 40, "limit_v": 1, "limit_t": 0.025}
FOCUS_COIL = {"field": "x", "output": 2, "v_per_t": 30, "limit_v": 1, "limit_t": 0.03, "settle_s": 4e-4}


def small(*changes):
    return config.load("spectrometer", SMALL, *changes)


def langevin(field_t):
    x = np.where(np.abs(field_t) < 1e-9, 1e-9, field_t) / THERMAL_T
    return np.where(np.abs(x) < 1e-3, x / 3, 1 / np.tanh(x) - 1 / x)


def true_harmonics(amplitude_t=0.02, offset_t=0.0, lag_s=LAG_S, count=15):
    """The moment's complex amplitudes under a cosine, from the fundamental on."""
    moments = langevin(offset_t + amplitude_t * np.cos(2 * np.pi * np.arange(4096) / 4096))
    numbers = np.arange(1, count + 1)
    return np.fft.rfft(moments)[numbers] / 2048 / (1 + 2j * np.pi * numbers * DRIVE_HZ * lag_s)


@contextmanager
def red_pitaya(settings):
    """Serve the settings' spectrometer as a Red Pitaya. Yields settings that reach it, and its source."""
    source, ending = create_source(settings.scanner, settings.simulator), threading.Event()
    endpoint = Endpoint(WireProtocol.REDPITAYA, 0)
    with open_server(endpoint, settings.scanner, lambda: source, settings.simulator.paced) as (server, port):
        thread = threading.Thread(target=server.serve, args=(ending,))
        thread.start()
        board = {"kind": "redpitaya", "host": "127.0.0.1", "port": port, "ramp_s": 0.004, "timeout_s": 60}
        try:
            yield config.change(settings, {"digitizer": board | {"drive_coils": [DRIVE_COIL]}}), source
        finally:
            ending.set()
            thread.join()
