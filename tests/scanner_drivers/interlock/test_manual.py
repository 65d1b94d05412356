"""The manual's examples of switches and thermometers, as they are printed."""

import re
import tomllib
from pathlib import Path

import pytest

import config
from app.loop import Runner
from scanner_drivers.interlock.settings import switch_kinds, thermometer_kinds
from tests.support.scripted import ScriptedDigitizer

DOCS = Path(__file__).parents[3] / "docs"


def test_the_example_loads_and_saves(tmp_path):
    settings = config.load(DOCS / "examples" / "interlock.toml")
    assert [switch.roles for switch in settings.interlock.switches] == [("mains",), ("amplifier",)]
    config.save(settings, tmp_path / "saved.toml")
    assert config.load(tmp_path / "saved.toml") == settings


@pytest.mark.slow
def test_devices_are_found_through_their_entry_points(tmp_path, monkeypatch, request):
    listings = dict(
        re.findall("```(python|toml)\n(.*?)```", (DOCS / "interlock.md").read_text("utf-8"), re.S)
    )
    (tmp_path / "one_wire.py").write_text(listings["python"])
    ((group, entries),) = tomllib.loads(listings["toml"])["project"]["entry-points"].items()
    package = tmp_path / "one_wire-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: one-wire\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        f"[{group}]\none-wire = {entries['one-wire']}\n[fieldfree.switches]\nrelay = relays:Settings\n"
    )
    (tmp_path / "temperature").write_text("36625\n")
    monkeypatch.syspath_prepend(tmp_path)
    for kinds in (switch_kinds, thermometer_kinds):
        kinds.cache_clear()
        request.addfinalizer(kinds.cache_clear)
    assert switch_kinds()["relay"] == "relays:Settings"
    sensors = [{"name": "coil", "limit_celsius": 60}]
    thermometer = {"kind": "one-wire", "files": [str(tmp_path / "temperature")], "sensors": sensors}
    settings = ScriptedDigitizer().settings.replace(interlock={"thermometers": [thermometer]})
    with Runner(settings, images=False) as runner:
        assert runner.capture(1)[0].temperatures_celsius == (36.625,)
