"""The manual's commands and examples are run as written. A block marked `text` is a sketch."""

import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def each(*languages):
    pages = [page for page in PAGES if not languages or blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.slow
@each("sh", "python")
def test_commands_and_examples_run_in_order(page, tmp_path, display):
    # The bridge never ends; it and the driver are run by the drivers' own tests.
    last = 1 if page.name == "writing-a-driver.md" else None
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in blocks(page, "sh", "python")[:last]:
        command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, input=""
        )
        assert result.returncode == 0, f"{text}\n{result.stderr}"


@each("toml")
def test_configurations_load(page, tmp_path):
    for _, text in blocks(page, "toml"):
        document = tomllib.loads(text)
        if "project" not in document:
            is_whole = "preset" in document or "samples" in document.get("scanner", {})
            (tmp_path / "example.toml").write_text(
                text if is_whole else f'preset = "lissajous-2d"\n{text}', "utf-8"
            )
            assert config.load(tmp_path / "example.toml").scanner.samples > 0


@each()
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_key_tables_are_current():
    writer = runpy.run_path(str(ROOT / "docs" / "write_configuration.py"))
    assert writer["page"]() == writer["PAGE"].read_text("utf-8"), "run docs/write_configuration.py"
