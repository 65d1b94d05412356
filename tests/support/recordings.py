"""Frames that tests know by heart, and a digitizer that gives them on request."""

import queue
import time

import h5py
import numpy as np

import config
from app.workflows.recording.entries import HeldFrame
from recon.core.frame import Frame
from scanner_drivers.digitizer import Device
from tests.support.mdf import check_mdf

PATIENCE_S = 180
# Never connected to: `HandDigitizer` takes its place.
HARDWARE = {
    "digitizer.kind": "zmq",
    "digitizer.host": "unused.invalid",
    "digitizer.port": 5555,
    "recon.method": "xspace",
    "recon.gridding.pixels": [24, 20],
}


def small_settings(changes=None):
    return config.load("lissajous-2d", HARDWARE, changes or {})


def samples_of(number, shape=(2, 1632)):
    return np.random.default_rng(number).integers(-3000, 3000, shape, np.int16)


def frame_of(number, shape=(2, 1632), **facts):
    facts = {"timestamp_s": 1e9 + number / 100, "received_s": time.perf_counter()} | facts
    return Frame(samples_of(number, shape), number, **facts)


def entry_of(number, settings, **facts):
    return HeldFrame(frame_of(number, settings.scanner.frame_shape, **facts), settings)


def stored_numbers(path):
    """Holds a file against the specification and each frame against its number, with h5py alone."""
    check_mdf(path)
    with h5py.File(path) as file:
        data, numbers = file["measurement/data"], file["measurement/_frameNumbers"][()].tolist()
        assert data.chunks is None
        for stored, number in zip(data[()], numbers, strict=True):
            assert np.array_equal(stored[0], samples_of(number, stored.shape[1:])), f"frame {number}"
    return numbers


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


class HandDigitizer:
    """Stands in for whichever digitizer the settings name. Each frame is numbered noise."""

    def __init__(self, monkeypatch, device=None):
        self.device, self.number, self.delay_s = device or Device("by hand"), 0, 0.0
        self._numbers, self._is_passing_on = queue.Queue(), False
        monkeypatch.setattr("app.loop.source.create_digitizer", self._create)

    def _create(self, settings):
        self._shape = settings.scanner.frame_shape
        return self

    def give(self, count):
        for _ in range(count):
            self._numbers.put(self.number)
            self.number += 1

    def image(self, runner, count):
        """One at a time, so that none is skipped."""
        for _ in range(count):
            before = runner.tally.reconstructed.count
            self.give(1)
            wait_for(lambda before=before: runner.tally.reconstructed.count > before or runner.status.error)
            assert runner.status.error is None
            # The frame's image may be done before the recorder has been given it.
            wait_for(lambda: not self._is_passing_on)

    def background(self, runner, count):
        before = runner.background_frames
        runner.take_background(count)
        self.give(count)
        wait_for(lambda: runner.background_frames is not before)

    def open(self):
        return self.device

    def read(self, timeout_s):
        self._is_passing_on = False
        try:
            number = self._numbers.get(timeout=timeout_s)
        except queue.Empty:
            return None
        self._is_passing_on = True
        return frame_of(number, self._shape, delay_s=self.delay_s * (number % 3))

    def start(self, frames=None):
        pass

    def stop(self):
        self._is_passing_on = False

    close = stop
