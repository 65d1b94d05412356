"""run.py, in a folder of its own. pip and apt are replaced; the hand-over to the command is real."""

import importlib.util
import re
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[1]
linux = pytest.mark.skipif(sys.platform != "linux", reason="uses shell scripts, apt or Xvfb")


def load(folder):
    """The module, with a set-up that only notes its steps, and fails at the one that `fails` names."""
    specification = importlib.util.spec_from_file_location("run", folder / "run.py")
    run = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(run)
    run.steps, run.fails = [], None

    def succeeds(*command):
        words = [str(word) for word in command]
        if "venv" in words:
            shutil.rmtree(run.ENVIRONMENT, ignore_errors=True)
            run.PROGRAMS.mkdir(parents=True)
            run.PYTHON.touch()
            run.steps.append("venv")
        elif "-e" in words:
            assert words[words.index("-c") + 1] == "constraints.txt"
            run.FIELDFREE.touch()
            run.steps.append(words[-1])
        elif "apt-get" in words:
            run.steps.append(words[-1])
        if run.fails == "interrupt" and "-e" in words:
            raise KeyboardInterrupt
        return run.fails not in words and (words[0] == "env" or run.PYTHON.exists())

    run.succeeds = succeeds
    run.hand_over = lambda command: 0
    run.find_missing, run.missing_packages = run.missing_packages, lambda testing: []
    return run


@pytest.fixture
def run(tmp_path, monkeypatch):
    folder = tmp_path / "field free [µ]"
    folder.mkdir()
    for name in ("run.py", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    monkeypatch.chdir(tmp_path)
    for library in ("OPENBLAS", "OMP", "MKL"):
        monkeypatch.setenv(f"{library}_NUM_THREADS", "8")
    return load(folder)


def steps(run, *arguments):
    run.steps.clear()
    run.main(list(arguments))
    return run.steps


def test_it_installs_once_and_again_only_after_a_change(run):
    assert steps(run) == ["venv", "."]
    assert steps(run, "presets") == []
    assert steps(run, "test") == [".[all,development]"]
    assert steps(run, "test") == steps(run) == []
    for name in ("pyproject.toml", "constraints.txt"):
        with (run.ROOT / name).open("a") as file:
            file.write("# changed\n")
        assert steps(run) == [".[all,development]"]


def test_a_half_made_or_moved_environment_is_made_again(run, tmp_path):
    run.ENVIRONMENT.mkdir()
    run.fails = "interrupt"
    with pytest.raises(KeyboardInterrupt):
        steps(run)
    run.fails = None
    assert steps(run) == ["venv", "."]
    run.PYTHON.unlink()
    assert steps(run) == ["venv", "."]
    assert steps(load(run.ROOT.rename(tmp_path / "moved"))) == ["venv", "."]


def test_a_failed_download_keeps_what_works(run):
    steps(run)
    run.fails = "-e"
    with pytest.raises(SystemExit, match="Check the network"):
        steps(run, "test")
    assert steps(run) == []
    run.fails = None
    assert steps(run, "test") == [".[all,development]"]


def start(run, script, *arguments):
    """The real run.py, over an installation whose programs are a shell script."""
    steps(run, "test")
    for program in (run.PYTHON, run.FIELDFREE):
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
    # With no PATH it finds no apt-get, whatever this machine lacks.
    return subprocess.Popen(
        [sys.executable, run.ROOT / "run.py", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=run.ROOT.parent,
        env={"PATH": "", "OPENBLAS_NUM_THREADS": "8"},
        encoding="utf-8",
    )


@linux
def test_arguments_folder_and_exit_status_pass_through(run):
    with start(run, 'printf "%s|" "$PWD" "$@"; exit 2', "info", "a b*.mdf") as child:
        assert child.stdout.read() == f"{run.ROOT.parent}|info|a b*.mdf|"
    assert child.returncode == 2


@linux
def test_tests_run_in_two_workers_with_one_thread_each(run):
    with start(run, 'echo "$OPENBLAS_NUM_THREADS $PWD $*"', "test", "-x") as child:
        assert child.stdout.read() == f"1 {run.ROOT} -m pytest -n 2 --dist loadfile -x\n"


@linux
def test_signals_reach_the_command(run):
    with start(run, "trap 'exit 7' TERM; echo ready; read line", "run") as child:
        child.stdout.readline()
        child.send_signal(signal.SIGTERM)
    assert child.returncode == 7


def test_an_old_python_is_told_what_to_do():
    old = "import runpy, sys; sys.version_info = (3, 9, 1); runpy.run_path(sys.argv[1])"
    result = subprocess.run([sys.executable, "-c", old, ROOT / "run.py"], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("fieldfree needs Python 3.11 or later")


@linux
@pytest.mark.parametrize(
    ("user", "fails", "installs", "advises"),
    [(0, None, True, False), (1000, None, False, True), (0, "install", True, True)],
)
def test_system_packages(run, monkeypatch, capsys, user, fails, installs, advises):
    monkeypatch.setattr(run.os, "geteuid", lambda: user)
    monkeypatch.setattr(run.shutil, "which", lambda name: name)
    run.fails = fails
    run.provide(["libgl1", "xvfb"])
    assert run.steps == (["update", "xvfb"] if installs else [])
    assert ("sudo apt-get install libgl1 xvfb" in capsys.readouterr().err) == advises


def test_only_what_is_missing_is_asked_for(run, monkeypatch):
    listing = " ".join(name for name in run.LIBRARIES if "cursor" not in name).encode()
    monkeypatch.setattr(run.shutil, "which", lambda name: None if name == "Xvfb" else name)
    monkeypatch.setattr(run.subprocess, "run", lambda *_, **__: subprocess.CompletedProcess([], 0, listing))
    assert set(run.find_missing(False)) - {"fonts-dejavu-core"} == {"libxcb-cursor0"}
    assert "xvfb" in run.find_missing(True)


def test_every_dependency_is_pinned_by_version_alone():
    def name(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    pins = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert [pin for pin in pins if not re.fullmatch(r"[\w.-]+==[\w.]+", pin)] == []
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    needed = {name(requirement) for group in groups for requirement in group}
    assert needed - set(map(name, pins)) == {"fieldfree"}


@pytest.mark.slow
@linux
def test_a_virtual_display_ends_with_its_killed_user(display, qtbot):
    user = "from tests.support.display import *; print(start_display()[0], flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", user], stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT, text=True
    ) as child:
        name = child.stdout.readline().strip()
        socket = Path(f"/tmp/.X11-unix/X{name[1:]}")
        made = socket.stat().st_ctime_ns
        assert name != display
        assert not psutil.Process(child.pid).children()
        child.kill()

    def gone():
        try:
            return socket.stat().st_ctime_ns != made  # Another worker may take the number at once.
        except FileNotFoundError:
            return True

    qtbot.waitUntil(gone, timeout=60_000)
