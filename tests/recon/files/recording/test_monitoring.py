"""Monitored values in a recording."""

from dataclasses import replace

import h5py
import numpy as np

from app.workflows.recording.entries import HeldFrame
from app.workflows.recording.part import Part
from recon.core.frame import Frame
from recon.files import open_scan
from recon.files.recording.unfinished import Unfinished
from tests.support.benches import SCANNER, loop_settings


def test_each_frame_keeps_its_temperatures_through_a_crash(tmp_path):
    path, settings = tmp_path / "scan.mdf", loop_settings()
    blank = Frame(np.zeros(SCANNER.frame_shape, np.int16))
    # One background came from a file, and one from before a sensor was added.
    backgrounds = tuple(replace(blank, is_background=True, temperatures_celsius=t) for t in ((), (5.0,)))
    frames = [replace(blank, number=n, temperatures_celsius=(20.0 + n, 30.5)) for n in range(3)]
    part = Part(Unfinished.claim(path))
    for batch in (frames[:2], frames[2:]):
        part.write([HeldFrame(frame, settings, backgrounds) for frame in batch])
    part.close()
    Unfinished.adopt(path).finish()
    with h5py.File(path) as file:
        celsius = file["measurement/_monitoring/temperature/observed"][()]
    np.testing.assert_array_equal(celsius, [[np.nan] * 2] * 2 + [[20, 30.5], [21, 30.5], [22, 30.5]])
    with open_scan(path) as scan:
        assert scan.frame_count == 5
