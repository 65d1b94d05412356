"""Bring frames from an ADC of your own. This stand-in for one serves the frames of a .npy file.

Usage: python own_driver.py FRAMES.npy, which holds int16 counts as (frames, channels, samples).
"""

import sys
import time
from typing import Literal

import numpy as np

import fieldfree
from recon import Frame, setting
from scanner_drivers import Device, DriverSettings


class CardSettings(DriverSettings):
    kind: Literal["card"] = "card"
    file: str = setting(..., "Where the frames come from.")

    def create(self, scanner):
        return Card(self.file, scanner.interval_s)


class Card:
    def __init__(self, file, interval_s):
        self.counts, self.interval_s = np.load(file), interval_s
        self.number = self.left = 0

    def open(self):
        return Device("My card")

    def start(self, frames=None):
        self.left = float("inf") if frames is None else frames

    def read(self, timeout_s):
        time.sleep(min(self.interval_s, timeout_s))  # A real card blocks here until it has a frame.
        if not self.left:
            return None
        samples, number = self.counts[self.number % len(self.counts)], self.number
        self.number, self.left = number + 1, self.left - 1
        return Frame(samples, number, timestamp_s=time.time(), received_s=time.perf_counter())

    def stop(self):
        self.left = 0

    def close(self):
        self.stop()


settings = fieldfree.load_settings("lissajous-2d").replace(digitizer=CardSettings(file=sys.argv[1]))
with fieldfree.live(settings, method="deconvolution") as scanner:
    for image in scanner.images(frames=3):
        print("brightest at", np.round(1e3 * image.grid.positions()[np.argmax(image)], 1), "mm")
