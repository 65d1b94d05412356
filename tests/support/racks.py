"""The rack preset with a small, slow scanner, and its driver on an emulated rack."""

from contextlib import ExitStack, closing
from unittest import mock

import numpy as np

import config
from app.loop.source import create_digitizer
from tests.support.boxes import without_supervisor

SMALL = {
    "scanner.sample_rate_hz": 500e3,
    "scanner.samples": 4620,
    "scanner.frame_interval_s": None,
    "scanner.trajectory.base_frequency_hz": 500e3,
    "scanner.trajectory.dividers": [22, 20, 21],
    "scanner.trajectory.phases_rad": [0.4, 3.14, -2.0],
    "scanner.trajectory.amplitudes_t": [0.012, 0.011, 0.01],
    "recon.corrections.max_frequency_hz": 200e3,
    "digitizer.ramp_s": 0.005,
    "digitizer.timeout_s": 30,
    "digitizer.regulation.settle_s": 0.001,
    "interlock.settle_s": 0,
    "interlock.stale_s": 60,
}


def rack_settings(changes=None):
    return config.change(config.load("rack"), SMALL | (changes or {}))


def unsupervised():
    """Spare both watchdog processes, and the 0.3 s that pyserial sleeps whenever it closes a socket."""
    stack = ExitStack()
    watchdog = mock.Mock(return_value=mock.Mock(intervention=None))
    stack.enter_context(mock.patch("scanner_drivers.red_pitaya.digitizer.Supervisor", watchdog))
    stack.enter_context(without_supervisor())
    stack.enter_context(mock.patch("serial.urlhandler.protocol_socket.time"))
    return stack


class RackBench(ExitStack):
    """The opened driver, without the interlock."""

    def __init__(self, changes=None, settings=None):
        super().__init__()
        self.enter_context(unsupervised())
        self.settings = settings or rack_settings(changes)
        self.digitizer = self.enter_context(closing(create_digitizer(self.settings)))
        self.device = self.digitizer.open()
        self.rack = self.digitizer.rack

    def true_fields_t(self):
        """The emulator's (coils, tones) phasors now, with the tones in the order of the coils."""
        coils = self.rack.coils
        with self.rack.boards[0].lock:
            return coils.fields(self.rack.clock()).drive_t[:, np.searchsorted(coils.tones_hz, coils.tuned_hz)]

    def errors(self):
        """The worst relative error of a Lissajous amplitude, of a phase in degrees, and of cross-coupling."""
        trajectory, fields_t = self.settings.scanner.trajectory, self.true_fields_t()
        ratios = np.diag(fields_t) / trajectory.amplitudes_t / np.exp(1j * np.array(trajectory.phases_rad))
        crossed = np.abs(fields_t - np.diag(np.diag(fields_t))).max() / min(trajectory.amplitudes_t)
        return np.abs(np.abs(ratios) - 1).max(), np.abs(np.angle(ratios, deg=True)).max(), crossed


def is_silent(board):
    return not any(board.outputs_v()) and not any(board.slow_outputs_v())
