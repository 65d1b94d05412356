"""Names, limits, and disks that are slow, full or failing."""

import errno
import gc
import os
import threading
import weakref
from dataclasses import replace

import h5py
import numpy as np
import pytest

from app.command_line import execute
from app.loop import Runner
from app.workflows.recording import leftovers
from app.workflows.recording.entries import HeldFrame, History
from app.workflows.recording.export import export_scan
from app.workflows.recording.recorder import Recorder
from app.workflows.recording.recording import Recording
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.progress import silent
from recon.files.recording import unfinished
from tests.support.mdf import check_mdf
from tests.support.recordings import PATIENCE_S, entry_of, small_settings, stored_numbers, wait_for

SETTINGS = small_settings()
LIMITS = SETTINGS.recording


def feed(recording, numbers):
    for number in numbers:
        recording.add(entry_of(number, SETTINGS))


def ended(recording):
    recording.stop()
    assert recording.wait(PATIENCE_S)
    return recording


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_file_has_frames_stamps_and_the_last_notes(tmp_path):
    recording = Recording(tmp_path / "Maus ü.MDF", LIMITS, notes="first")
    feed(recording, [4, 5, 9])
    recording.add(entry_of(10, SETTINGS, delay_s=2e-9, is_background=True))
    recording.notes = "<b>zweite</b> Notiz: µ\n=1+1"
    assert ended(recording).frames == 3
    assert names(tmp_path) == ["Maus ü.MDF"]
    assert stored_numbers(recording.path) == [4, 5, 9, 10]
    with h5py.File(recording.path) as file:
        assert file["experiment/description"].asstr()[()] == "<b>zweite</b> Notiz: µ\n=1+1"
        assert file["measurement/isBackgroundFrame"][()].tolist() == [0, 0, 0, 1]
        assert file["measurement/_timestamps"][()].tolist() == [1e9 + n / 100 for n in (4, 5, 9, 10)]
        assert file["measurement/_delays"][()].tolist() == [0, 0, 0, 2e-9]
    assert leftovers.abandoned() == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", [np.int16, np.float32])
def test_periods_and_channels_lie_as_mdf_wants(tmp_path, kind):
    settings = small_settings({"scanner.samples": 3 * 1632, "scanner.periods": 3})
    samples = np.arange(2 * 3 * 1632).reshape(2, -1).astype(kind)
    entries = [HeldFrame(Frame(samples + number, number), settings) for number in range(2)]
    ended(Recording(tmp_path / "a.mdf", LIMITS, entries=entries))
    check_mdf(tmp_path / "a.mdf")
    with h5py.File(tmp_path / "a.mdf") as file:
        assert file["measurement/data"].dtype == kind
        assert file["measurement/data"][1, 2, 1, 7] == 1 + 2 * 1632 + 3 * 1632 + 7


def test_no_name_that_is_taken_is_used_even_one_taken_meanwhile(tmp_path):
    (tmp_path / "a.mdf").write_text("mine")
    first, second = Recording(tmp_path / "a.mdf", LIMITS), Recording(tmp_path / "a.mdf", LIMITS)
    assert (first.path.name, second.path.name) == ("a-2.mdf", "a-3.mdf")
    feed(first, [1])
    feed(second, [2])
    (tmp_path / "a-3.mdf").write_text("mine too")
    assert stored_numbers(ended(first).finished[0].path) == [1]
    assert stored_numbers(ended(second).finished[0].path) == [2]
    assert [(tmp_path / name).read_text() for name in ("a.mdf", "a-3.mdf")] == ["mine", "mine too"]


@pytest.mark.slow
def test_a_finished_recording_keeps_no_frame_in_memory(tmp_path):
    backgrounds = tuple(entry_of(number, SETTINGS, is_background=True).frame for number in range(3))
    entries = [replace(entry_of(number, SETTINGS), background_frames=backgrounds) for number in (3, 4)]
    held = [weakref.ref(frame.samples) for frame in (*backgrounds, *(entry.frame for entry in entries))]
    recording = ended(Recording(tmp_path / "a.mdf", LIMITS, entries=entries))
    del backgrounds, entries
    gc.collect()
    assert [samples() is None for samples in held] == [True] * 5
    assert recording.frames == 2


@pytest.mark.slow
def test_the_recorder_lets_go_of_finished_recordings_and_still_counts_their_frames(tmp_path):
    with Runner(SETTINGS) as runner, Recorder(runner) as recorder:
        held = []
        for count in (2, 3, 4):
            held.append(weakref.ref(recorder.start(tmp_path / "a.mdf")))
            feed(recorder.recording, range(count))
            ended(recorder.recording)
        gc.collect()
        assert [recording() is None for recording in held] == [True, True, False]
        assert recorder.frames_recorded == 9


def test_without_frames_nothing_is_left(tmp_path):
    assert "No frame" in ended(Recording(tmp_path / "a.mdf", LIMITS)).outcome
    assert names(tmp_path) == []


@pytest.mark.parametrize(
    ("name", "needed", "words"),
    [("a.npy", 0, "end in .mdf"), ("nowhere/a.mdf", 0, "does not exist"), ("a.mdf", 1e18, "no room")],
)
def test_refusals_come_before_any_file(tmp_path, name, needed, words):
    with pytest.raises(InputError, match=words):
        Recording(tmp_path / name, LIMITS, needed)
    assert names(tmp_path) == []


class Disk:
    """Holds up writes, or fails them once so many bytes have gone into one file."""

    def __init__(self, monkeypatch):
        self.moving, self.limit, self.code = threading.Event(), None, errno.ENOSPC
        self.moving.set()
        self._write = unfinished.write_all
        monkeypatch.setattr(unfinished, "write_all", self.write)

    def write(self, file, data):
        assert self.moving.wait(PATIENCE_S)
        data = bytes(memoryview(data).cast("B"))
        room = len(data) if self.limit is None else max(0, self.limit - file.tell())
        self._write(file, data[:room])
        if room < len(data):
            raise OSError(self.code, os.strerror(self.code))


@pytest.mark.parametrize("limit", [{"buffer_bytes": 80_000}, {"buffer_s": 0.05}])
def test_a_stalled_disk_stops_the_recording_not_the_frames(tmp_path, monkeypatch, limit):
    disk, recording = Disk(monkeypatch), Recording(tmp_path / "a.mdf", LIMITS.replace(**limit))
    disk.moving.clear()
    offered = []

    def offer():
        offered.append(len(offered))
        feed(recording, offered[-1:])
        return recording.failure

    wait_for(offer)
    feed(recording, [len(offered)])
    assert "too slow" in recording.failure
    disk.moving.set()
    assert recording.wait(PATIENCE_S)
    assert stored_numbers(recording.path) == offered[:-1]


@pytest.mark.slow
def test_a_source_that_can_wait_loses_nothing_to_a_small_buffer(tmp_path):
    recording = Recording(tmp_path / "a.mdf", LIMITS.replace(buffer_bytes=20_000, buffer_s=PATIENCE_S))
    for number in range(200):
        recording.add(entry_of(number, SETTINGS), may_wait=True)
    assert stored_numbers(ended(recording).path) == list(range(200))


def test_it_stops_while_there_is_room_to_finish(tmp_path, monkeypatch):
    def free(folder):
        return LIMITS.keep_free_bytes + 2e6 - sum(path.stat().st_size for path in folder.iterdir())

    monkeypatch.setattr("app.workflows.recording.recording.free_bytes", free)
    recording = Recording(tmp_path / "a.mdf", LIMITS)
    feed(recording, range(1000))
    assert recording.wait(PATIENCE_S)
    assert "disk is full" in recording.outcome
    assert 100 < recording.frames < 600
    assert stored_numbers(recording.path) == list(range(recording.frames))


@pytest.mark.slow
@pytest.mark.parametrize(("code", "words"), [(errno.ENOSPC, "is full"), (errno.EIO, "disk failed")])
def test_if_finishing_fails_too_the_unfinished_file_stays(tmp_path, monkeypatch, capsys, code, words):
    disk, recording = Disk(monkeypatch), Recording(tmp_path / "a.mdf", LIMITS)
    feed(recording, range(20))
    wait_for(lambda: recording.frames == 20)
    disk.limit, disk.code = (tmp_path / "a.mdf.unfinished").stat().st_size + 3000, code
    feed(recording, range(20, 30))
    assert recording.wait(PATIENCE_S)
    assert words in recording.outcome
    assert "fieldfree repair" in recording.outcome
    assert execute(["repair", str(tmp_path / "a.mdf")]) == 2
    assert names(tmp_path) == ["a.mdf.journal", "a.mdf.unfinished"]
    assert execute(["recon", str(tmp_path / "a.mdf"), "-o", str(tmp_path / "a.npy")]) == 2
    assert "fieldfree repair" in capsys.readouterr().err
    disk.limit = None
    assert execute(["repair"]) == 0
    assert stored_numbers(tmp_path / "a.mdf") == list(range(20))
    assert names(tmp_path) == ["a.mdf"]


def test_repair_leaves_a_running_recording_alone(tmp_path, capsys):
    recording = Recording(tmp_path / "a.mdf", LIMITS)
    feed(recording, range(3))
    assert leftovers.abandoned(tmp_path) == []
    assert execute(["repair", str(tmp_path / "a.mdf")]) == 2
    assert "still being recorded" in capsys.readouterr().err
    feed(recording, range(3, 5))
    assert stored_numbers(ended(recording).path) == list(range(5))
    before = recording.path.read_bytes()
    assert execute(["repair", str(tmp_path / "a.mdf")]) == 0
    assert recording.path.read_bytes() == before
    assert execute(["repair", str(tmp_path / "b.mdf")]) == 2


@pytest.mark.parametrize(
    ("limit", "kept"), [({"history_s": 0.95}, 10), ({"history_bytes": 40_000}, 5), ({"history_s": 0}, 0)]
)
def test_the_history_is_bounded(limit, kept):
    settings, history = SETTINGS.replace(recording=LIMITS.replace(**limit)), History()
    for number in range(50):
        history.add(replace(entry_of(number, SETTINGS, received_s=number / 10), settings=settings))
    assert [entry.frame.number for entry in history.entries()] == list(range(50 - kept, 50))


def test_an_export_never_replaces_raw_data(tmp_path):
    path = ended(Recording(tmp_path / "a.mdf", LIMITS, entries=[entry_of(1, SETTINGS)])).path
    other = ended(Recording(tmp_path / "b.mdf", LIMITS, entries=[entry_of(2, SETTINGS)])).path
    with pytest.raises(InputError, match="holds raw data"):
        export_scan(other, path, SETTINGS, silent)
    assert stored_numbers(other) == [2]
