"""Real processes, really killed."""

import json
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from app.command_line import execute
from tests.support.mdf import check_mdf
from tests.support.recordings import PATIENCE_S, stored_numbers, wait_for

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[4]
RUN = [sys.executable, "-m", "app", "run", "--config", "lissajous-2d", "--method", "xspace"]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, signals or resource limits")

# One process pays for the imports, and forks a victim for each kill.
VICTIMS = """
import itertools, os, random, signal, sys, threading, time
from pathlib import Path
from app.workflows.recording.recording import Recording
from recon.files.recording import unfinished
from tests.support.recordings import entry_of, small_settings

folder, settings = Path(sys.argv[2]), small_settings()

def record(path):
    recording = Recording(path, settings.recording)
    with open(path.with_suffix(".log"), "wb", buffering=0) as log:
        for number in itertools.count():
            recording.add(entry_of(number, settings))
            log.write(b"%d %d\\n" % (number + 1, recording.frames))
            time.sleep(0.0005)

def finish(path, fatal_line):
    lines = itertools.count()
    def on_line(frame, event, argument):
        if event == "line" and next(lines) == fatal_line:
            os.kill(os.getpid(), signal.SIGKILL)
        return on_line
    watched = unfinished.Unfinished.finish.__code__
    threading.settrace(lambda frame, *_: on_line if frame.f_code is watched else None)
    recording = Recording(path, settings.recording, entries=[entry_of(n, settings) for n in range(5)])
    recording.stop()
    recording.wait()

def victim(work, *arguments):
    if not (child := os.fork()):
        try:
            work(*arguments)
        finally:
            os._exit(0)
    return child

if sys.argv[1] == "record":
    for seed in range(12):
        child = victim(record, folder / f"{seed}.mdf")
        log = folder / f"{seed}.log"
        while not (log.exists() and log.stat().st_size):
            time.sleep(0.001)
        time.sleep(random.Random(seed).uniform(0, 0.5))
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
else:
    # Lines before the first write, seeded ones of the loop that writes, and the steps after it.
    lines = [*range(0, 16, 2), *random.Random(0).sample(range(16, 450), 5)]
    for line in lines:
        os.waitpid(victim(finish, folder / f"{line}.mdf", line), 0)
    for name in ("fsync", "rename", "unlink"):
        def die_before(name=name):
            setattr(os, name, lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL))
        def work():
            original = unfinished.Unfinished.finish
            unfinished.Unfinished.finish = lambda self: die_before() or original(self)
            finish(folder / f"{name}.mdf", -1)
        os.waitpid(victim(work), 0)
"""


def victims(mode, folder):
    subprocess.run([sys.executable, "-c", VICTIMS, mode, folder], cwd=ROOT, check=True, timeout=PATIENCE_S)


@posix_only
def test_kills_while_recording_keep_every_frame_that_was_counted(tmp_path):
    victims("record", tmp_path)
    kept = 0
    for seed in range(12):
        path = tmp_path / f"{seed}.mdf"
        offered, counted = map(int, path.with_suffix(".log").read_text().splitlines()[-1].split())
        status = execute(["repair", str(path)])
        numbers = stored_numbers(path) if status == 0 else []
        assert numbers == list(range(len(numbers)))
        assert counted <= len(numbers) <= offered + 1
        kept += len(numbers)
    assert kept
    assert {path.suffix for path in tmp_path.iterdir()} == {".mdf", ".log"}


@posix_only
def test_kills_while_finishing_lose_nothing(tmp_path):
    victims("finish", tmp_path)
    paths = [path.with_suffix("") for path in tmp_path.glob("*.journal")]
    assert len(paths) == 16
    assert (tmp_path / "unlink.mdf").exists()
    assert execute(["repair", str(tmp_path)]) == 0
    assert sorted(tmp_path.iterdir()) == sorted(paths)
    for path in paths:
        assert stored_numbers(path) == list(range(5))


@pytest.fixture
def start_run():
    processes = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen([*RUN, *map(str, arguments)], cwd=ROOT, **pipes, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def wait_for_frames(process, path):
    frames = path.with_name(path.name + ".unfinished")
    wait_for(lambda: process.poll() is not None or (frames.exists() and frames.stat().st_size > 300_000))
    assert process.poll() is None, process.communicate()


@pytest.mark.parametrize("seed", range(2))
def test_a_killed_run_is_repaired_under_the_name_it_was_given(start_run, tmp_path, seed):
    wish = tmp_path / "scan.mdf"
    path = tmp_path / "scan-2.mdf" if seed else wish
    if seed:
        wish.write_text("mine")
    process = start_run("--record", wish, "--notes", "rat 3")
    wait_for_frames(process, path)
    assert execute(["repair", str(wish)]) == 2
    time.sleep(random.Random(seed).uniform(0, 1))
    process.kill()
    said, _ = process.communicate()
    on_disk = (path.with_name(path.name + ".unfinished").stat().st_size - 2**16) // (2 * 2 * 1632)
    assert execute(["repair", str(wish)]) == 0
    check_mdf(path)
    with h5py.File(path) as file:
        # A kill may fall between a batch of frames and their entry in the journal.
        assert 35 <= len(file["measurement/data"]) >= on_disk - 80
        assert file["measurement/isBackgroundFrame"][()].sum() == 10
        assert file["experiment/description"].asstr()[()] == "rat 3"
    assert execute(["recon", str(path), "-o", str(tmp_path / "images.npy")]) == 0
    assert np.load(tmp_path / "images.npy").any()
    if seed:
        assert wish.read_text() == "mine"
        assert str(path) in said


@posix_only
def test_a_run_that_is_asked_to_end_finishes_its_file(start_run, tmp_path):
    process = start_run("--record", tmp_path / "a.mdf", "--report", tmp_path / "r.json")
    wait_for_frames(process, tmp_path / "a.mdf")
    process.send_signal(signal.SIGTERM)
    assert process.wait(PATIENCE_S) == 0
    report = json.loads((tmp_path / "r.json").read_text())
    with h5py.File(tmp_path / "a.mdf") as file:
        assert len(file["measurement/data"]) - 10 == report["frames_recorded"] == report["frames_acquired"]


@posix_only
def test_a_run_whose_disk_takes_no_more_fails_and_keeps_what_it_has(start_run, tmp_path):
    import resource

    process = start_run("--record", tmp_path / "a.mdf")
    wait_for_frames(process, tmp_path / "a.mdf")
    if not hasattr(resource, "prlimit"):
        pytest.skip("only Linux can limit a process that is already running")
    limit = (tmp_path / "a.mdf.unfinished").stat().st_size + 200_000
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (limit, limit))
    _, complaint = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 1
    assert "The recording stopped" in complaint
    assert "Traceback" not in complaint
    assert execute(["repair", str(tmp_path / "a.mdf")]) == 0
    check_mdf(tmp_path / "a.mdf")
    with h5py.File(tmp_path / "a.mdf") as file:
        assert len(file["measurement/data"]) >= 35
