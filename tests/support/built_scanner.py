"""A small scanner with hidden errors that looks like hardware, and whose sample a test moves."""

import time

import config
from recon.core.frame import Frame
from scanner_drivers import Device, DriverSettings
from scanner_drivers.simulation.source import create_source


class BuiltScanner:
    """`where()` gives the sample's place in metres (by default `sample_m`), or None for an empty bore."""

    def __init__(self, *overrides):
        self.sample_m, self.starts, self.is_running, self.clips = None, 0, False, False
        self.where = lambda: self.sample_m
        self._design = config.load("lissajous-2d", {"recon.method": "deconvolution"}, *overrides)
        self._sources, self._number, built = {}, 0, self

        class BuiltSettings(DriverSettings):
            def create(self, scanner):
                return built

        self.settings = self._design.replace(digitizer=BuiltSettings(kind="built"))

    def open(self):
        return Device("built")

    def start(self, frames=None):
        self.starts += 1
        self.is_running = True

    def read(self, timeout_s):
        place_m = self.where()
        if place_m not in self._sources:
            simulator = self._design.simulator.replace(
                hidden_errors=True, hidden_seed=3, phantom="points", points=[[*(place_m or (0, 0, 0)), 1]]
            )
            self._sources[place_m] = create_source(self._design.scanner, simulator)
            self._sources[place_m].empty = place_m is None
        time.sleep(0.002)
        self._number += 1
        samples = self._sources[place_m].render(self._number)
        if self.clips:
            samples = samples.clip(max=samples.max() // 2)
        return Frame(samples, self._number, received_s=time.perf_counter())

    def stop(self):
        self.is_running = False

    def close(self):
        self.is_running = False

    def interrupt(self):
        pass
