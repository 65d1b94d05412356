"""The examples in the manual, as they are printed."""

import re
import subprocess
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

import config
from app.loop import Runner
from scanner_drivers.kinds import digitizer_kinds
from scanner_drivers.zeromq.settings import ZeroMqSettings
from tests.support.benches import PATIENCE_S, loop_settings, take

DOCS = Path(__file__).parents[3] / "docs"
PAGE = (DOCS / "writing-a-driver.md").read_text("utf-8")


def listings(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.S)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("zeromq", "zmq"),
        ("lecroy-tcp", "lecroy"),
        ("lecroy-usb", "lecroy"),
        ("red-pitaya", "redpitaya"),
        ("ni", "ni"),
    ],
)
def test_an_example_loads_fits_its_scanner_and_saves(name, kind, tmp_path):
    settings = config.load(DOCS / "examples" / f"{name}.toml")
    assert settings.digitizer.kind == kind
    settings.digitizer.create(settings.scanner).close()
    config.save(settings, tmp_path / "saved.toml")
    assert config.load(tmp_path / "saved.toml") == settings


def test_the_driver_is_found_through_its_entry_point(tmp_path, monkeypatch, request):
    (tmp_path / "noise_driver.py").write_text(listings("python")[0])
    ((group, entries),) = tomllib.loads(listings("toml")[0])["project"]["entry-points"].items()
    package = tmp_path / "noise_driver-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: noise-driver\nVersion: 1\n")
    (package / "entry_points.txt").write_text(f"[{group}]\nnoise = {entries['noise']}\n")
    monkeypatch.syspath_prepend(tmp_path)
    digitizer_kinds.cache_clear()
    request.addfinalizer(digitizer_kinds.cache_clear)
    with Runner(config.change(loop_settings(), ["digitizer.kind=noise", "digitizer.counts=7"])) as runner:
        runner.start(3)
        assert runner.wait(300)
        assert runner.status.error is None
        assert (runner.latest.frame.number, runner.latest.frame.samples.min()) == (2, -7)


@pytest.mark.slow
def test_the_bridge_serves_frames():
    script = listings("python")[1] + "import numpy\nserve(lambda: numpy.arange(200_000) % 999, 0)"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as bridge:
        try:
            port = int(bridge.stdout.readline().split()[-1])
            settings = ZeroMqSettings(host="127.0.0.1", port=port, timeout_s=PATIENCE_S)
            with closing(settings.create(config.load("twmpi").scanner)) as digitizer:
                assert digitizer.open().name == "My ADC"
                digitizer.start(12)
                frames = take(digitizer, 12)
        finally:
            bridge.kill()
    assert [(frame.number, frame.samples[0, 1001]) for frame in frames] == [(n, 2) for n in range(12)]
