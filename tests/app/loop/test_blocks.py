"""Frames that travel through the loop in blocks."""

import threading
import time

import numpy as np
import pytest

import recon
from app.loop import Runner, reconstruction
from recon.core.frame import Frame
from recon.core.grid import Grid
from scanner_drivers import Device, DigitizerError
from scanner_drivers.digitizer import Fault
from tests.support.scripted import ScriptedDigitizer


class Numbering(recon.Pipeline):
    """Its image is the frame's number."""

    def __init__(self, scanner, takes_blocks):
        super().__init__(scanner, Grid((1, 1, 1), (1e-3, 1e-3, 1e-3)))
        self.blocks, self._takes_blocks = [], takes_blocks

    @property
    def takes_blocks(self):
        return self._takes_blocks

    def reconstruct(self, frame, clock):
        return np.full((1, 1, 1), frame.number, np.float32)

    def reconstruct_block(self, frames, clock):
        self.blocks.append(len(frames))
        return super().reconstruct_block(frames, clock)


class Backlogged(ScriptedDigitizer):
    """It always says that a frame waits. After `count` frames it raises `error`, or gives none."""

    def __init__(self, count, error=None):
        super().__init__(may_drive=False)
        self.count, self.error = count, error

    def open(self):
        return Device("backlogged", can_wait=True)

    def is_frame_waiting(self):
        return True

    def read(self, timeout_s):
        if self.number == self.count:
            if self.error:
                raise self.error
            return time.sleep(timeout_s)
        self.number += 1
        samples = np.full(self.settings.scanner.frame_shape, 32767 if self.number % 100 == 0 else 5, np.int16)
        return Frame(samples, self.number, received_s=time.perf_counter())


@pytest.fixture
def numbered(monkeypatch):
    monkeypatch.setattr(reconstruction, "_LIVE_BLOCK_S", 1e3)

    def make(digitizer, takes_blocks=True):
        pipeline = Numbering(digitizer.settings.scanner, takes_blocks)
        monkeypatch.setattr(recon, "prepare", lambda *_: pipeline)
        return Runner(digitizer.settings), pipeline

    return make


@pytest.mark.slow
@pytest.mark.parametrize("takes_blocks", [True, False])
def test_each_frame_reaches_each_sink_once_and_in_order(numbered, takes_blocks):
    runner, pipeline = numbered(Backlogged(1000), takes_blocks)
    frames, snapshots = [], []
    with runner:
        runner.add_frame_sink(lambda frame, _: frames.append(frame.number))
        runner.add_image_sink(snapshots.append)
        runner.start(301)
        assert runner.wait(60)
        assert runner.status.error is None
    assert frames == [int(snapshot.image.item()) for snapshot in snapshots] == list(range(1, 302))
    assert [snapshot.previous_frame for snapshot in snapshots[1:]] == [one.frame for one in snapshots[:-1]]
    assert [snapshot.pressed_s is not None for snapshot in snapshots] == [True] + [False] * 300
    assert (runner.tally.reconstructed.count, runner.tally.clipped.count) == (301, 3)
    assert bool(pipeline.blocks) == takes_blocks


def test_the_frames_before_a_fault_get_their_images(numbered):
    error = DigitizerError(Fault.DISCONNECTED, "The cable was pulled.")
    runner, _ = numbered(Backlogged(50, error))
    with runner:
        runner.start()
        assert runner.wait(60)
        assert (runner.status.error, runner.latest.frame.number) == (error, 50)


def test_no_frame_waits_for_one_that_was_announced_and_never_comes(numbered):
    runner, _ = numbered(Backlogged(50))
    seen = threading.Event()
    with runner:
        runner.add_image_sink(lambda snapshot: snapshot.frame.number == 50 and seen.set())
        runner.start()
        assert seen.wait(60)
        runner.stop()
        assert runner.wait(60)
