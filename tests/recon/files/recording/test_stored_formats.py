"""Files as release 0.1 writes them, spelled out here without its writers. They must open for ever."""

import io
import json
import struct
import tempfile
import tomllib
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import config
from app.command_line import execute
from app.workflows.recording.leftovers import repair
from config.scans import open_with_settings, settings_spans
from recon.core.errors import InputError
from scanner_drivers.replay import Replay

CONFIGURATION = """
format_version = 1
[scanner]
name = "Pinned"
sample_rate_hz = 2.5e6
samples = 1632
periods = 1
trigger_s = 0.0
frame_interval_s = 0.01
stored_bins = []
[scanner.trajectory]
kind = "lissajous"
gradient_t_per_m = [-1.0, -1.0, 2.0]
base_frequency_hz = 2.5e6
dividers = [102, 96]
amplitudes_t = [0.012, 0.011]
[scanner.receiver]
channels = 2
volts_per_count = [0.001, 0.002]
chain_files = []
high_pass_hz = 20e3
[scanner.particles]
relaxation_s = 5e-7
[recon]
method = "xspace"
relative_lambda = 0.25
[recon.corrections]
background_timing = "latest"
min_frequency_hz = 35e3
[recon.gridding]
pixels = [12, 10]
[digitizer]
kind = "simulated"
[recording]
keep_free_bytes = 1e6
buffer_s = 3.0
buffer_bytes = 1e8
history_s = 12.0
history_bytes = 2e8
"""
SAMPLES = np.random.default_rng(1).integers(-999, 999, (6, 1, 2, 1632)).astype("<i2")
IS_BACKGROUND = [1, 1, 1, 0, 0, 0]
NUMBERS, TIMES, DELAYS = [0, 1, 2, 7, 8, 10], [5.0, 5.5, 6.0, 7.0, 7.5, 8.5], [0, 0, 0, 0, 1e-9, 0]
BACKGROUNDS = [[3, 1, 3], [5, 3, 3]]


def tables():
    return {name: tomllib.loads(CONFIGURATION)[name] for name in ("scanner", "recon")}


def changed():
    return tables() | {"recon": tables()["recon"] | {"relative_lambda": 0.5}}


def write_header(file):
    file["version"], file["uuid"] = "2.1.0", "3f2b8a1e-7c55-4d0a-9b1f-2a6c9e4d7f10"
    file["acquisition/numPeriodsPerFrame"] = 1
    file["acquisition/receiver/numChannels"], file["acquisition/receiver/numSamplingPoints"] = 2, 1632
    file["acquisition/receiver/bandwidth"] = 1.25e6
    file["acquisition/receiver/dataConversionFactor"] = [[0.001, 0.0], [0.002, 0.0]]
    file["measurement/isFourierTransformed"] = file["measurement/isFastFrameAxis"] = np.int8(0)
    file["_fieldfree/formatVersion"] = 1
    file["_fieldfree/scanner"], file["_fieldfree/settings"] = json.dumps(tables()["scanner"]), CONFIGURATION


def write_finished(path):
    with h5py.File(path, "w") as file:
        write_header(file)
        file["experiment/description"] = "pinned ü"
        file["measurement/data"], file["measurement/isBackgroundFrame"] = SAMPLES, np.int8(IS_BACKGROUND)
        file["measurement/_frameNumbers"], file["measurement/_timestamps"] = NUMBERS, TIMES
        file["measurement/_delays"] = DELAYS
        file["_fieldfree/backgrounds"] = BACKGROUNDS
        file["_fieldfree/changes/frames"], file["_fieldfree/changes/settings"] = [4], [json.dumps(changed())]


def record(letter, content):
    content = content if isinstance(content, bytes) else json.dumps(content).encode()
    return letter + struct.pack("<II", len(content), zlib.crc32(content)) + content


def stamps(*indices):
    rows = (
        (NUMBERS[n], TIMES[n], DELAYS[n], zlib.crc32(SAMPLES[n].tobytes()[::127]), IS_BACKGROUND[n])
        for n in indices
    )
    return record(b"F", b"".join(struct.pack("<qddIB", *row) for row in rows))


def journal_bytes():
    header = io.BytesIO()
    with h5py.File(header, "w") as file:
        write_header(file)
    return b"".join(
        [
            b"fieldfree journal 1\n",
            record(b"N", "first"),
            record(b"H", header.getvalue()),
            record(b"L", {"dtype": "<i2", "shape": [1, 2, 1632]}),
            stamps(0, 1, 2),
            record(b"S", 3),
            record(b"B", BACKGROUNDS[0]),
            stamps(3),
            record(b"N", "pinned ü"),
            record(b"C", [4, changed()]),
            stamps(4),
            record(b"B", BACKGROUNDS[1]),
            stamps(5),
        ]
    )


JOURNAL, FRAMES = journal_bytes(), bytes(65536) + SAMPLES.tobytes()


def write_unfinished(path, journal=JOURNAL, frames=FRAMES):
    Path(f"{path}.journal").write_bytes(journal)
    Path(f"{path}.unfinished").write_bytes(frames)


def stored(path):
    with h5py.File(path) as file:
        return file["measurement/data"][()]


def test_configuration(tmp_path):
    (tmp_path / "pinned.toml").write_text(CONFIGURATION)
    loaded = config.load(tmp_path / "pinned.toml")
    assert loaded.scanner.trajectory.amplitudes_t == (0.012, 0.011)
    assert loaded.scanner.receiver.gains.tolist() == [0.001, 0.002]
    assert (loaded.recon.method, loaded.recon.relative_lambda, loaded.recording.history_s) == (
        "xspace",
        0.25,
        12,
    )


@pytest.mark.parametrize("write", [write_finished, write_unfinished])
def test_recording(tmp_path, write):
    write(path := tmp_path / "a.mdf")
    assert execute(["repair", str(path)]) == 0
    scan, _ = open_with_settings(path)
    with scan:
        spans, replay = settings_spans(scan), Replay(scan)
        assert [(span.frames, span.settings.recon.relative_lambda) for span in spans] == [
            (range(1), 0.25),
            (range(1, 3), 0.5),
        ]
        assert [span.frames for span in settings_spans(scan, None, ["recon.relative_lambda=1"])] == [range(3)]
        replay.background_timing = spans[0].settings.recon.corrections.background_timing
        frames = [replay.frame(place) for place in range(3)]
        assert scan.notes == "pinned ü"
    assert [(frame.number, frame.timestamp_s, frame.delay_s) for frame in frames] == [
        (7, 7.0, 0),
        (8, 7.5, 1e-9),
        (10, 8.5, 0),
    ]
    assert np.array_equal([frame.samples for frame in frames], SAMPLES[3:, 0])
    assert np.array_equal(frames[1].background, SAMPLES[1:3, 0].mean(axis=0))
    assert frames[2].background is None


def test_a_newer_journal_is_refused_and_left(tmp_path):
    write_unfinished(tmp_path / "a.mdf", JOURNAL.replace(b"journal 1", b"journal 3", 1))
    with pytest.raises(InputError, match="newer fieldfree"):
        repair(tmp_path / "a.mdf")
    assert (tmp_path / "a.mdf.unfinished").read_bytes() == FRAMES


def test_a_power_cut_leaves_a_hole_in_a_frame_that_the_journal_lists(tmp_path):
    frames = bytearray(FRAMES)
    start = 65536 + 4 * SAMPLES[0].nbytes + 1024
    frames[start : start + 512] = bytes(512)
    write_unfinished(tmp_path / "a.mdf", frames=frames)
    assert repair(tmp_path / "a.mdf").frames == 1
    assert np.array_equal(stored(tmp_path / "a.mdf"), SAMPLES[:4])


@pytest.mark.parametrize("lost", ["journal", "unfinished"])
def test_one_file_without_the_other_is_named_and_left(tmp_path, capsys, lost):
    write_unfinished(tmp_path / "a.mdf")
    (tmp_path / f"a.mdf.{lost}").unlink()
    assert execute(["repair", str(tmp_path / "a.mdf")]) == 2
    assert f"a.mdf.{lost}" in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    cut=st.integers(0, 1200) | st.integers(0, len(JOURNAL)),
    flips=st.booleans(),
    missing=st.just(0) | st.integers(0, SAMPLES.nbytes),
)
def test_damage_gives_true_frames_or_a_refusal_and_destroys_no_frame(cut, flips, missing):
    place = len(JOURNAL) - cut
    rest = bytes(byte ^ 0x10 for byte in JOURNAL[place : place + 1]) + JOURNAL[place + 1 :]
    frames = FRAMES[: len(FRAMES) - missing]
    whole = SAMPLES[: (len(frames) - 65536) // SAMPLES[0].nbytes]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.mdf")
        write_unfinished(path, JOURNAL[:place] + rest * flips, frames)
        try:
            finished = repair(path)
        except InputError:
            assert Path(f"{path}.unfinished").read_bytes() == frames
            return
        if finished is None:
            assert not len(whole)
        else:
            assert np.array_equal(stored(path), whole[: len(stored(path))])
            assert whole.tobytes() in path.read_bytes()
