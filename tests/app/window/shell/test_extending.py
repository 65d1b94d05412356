"""A new file is all that a pane or a tool needs."""

import sys
from pathlib import Path

import pytest

from app.window import panes, tools
from tests.support.window import action

TOY = """
from app.window.widgets.basic import label


def install(window):
    text = label("old")
    window.add_pane("Toy", text, "lower right", True, clear=text.clear)
    window.add_action("Tools", "Write a word", lambda: text.setText("word"))
"""


@pytest.mark.slow
@pytest.mark.parametrize("package", [panes, tools])
def test_a_new_file_is_installed_and_a_broken_one_is_reported(open_window, monkeypatch, tmp_path, package):
    (tmp_path / "toy.py").write_text(TOY)
    (tmp_path / "broken.py").write_text("raise ImportError('no such library')")
    monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
    window = open_window()
    del sys.modules[f"{package.__name__}.toy"]
    assert "no such library" in window.banner.text()
    text = window.docks.panes["Toy"].widget()
    action(window, "Write a word").trigger()
    assert text.text() == "word"
    window.change({"simulator.feedthrough_v": 0.123})
    assert text.text() == ""


def test_the_model_imports_no_widget():
    """import-linter cannot tell one part of PySide6 from another."""
    sources = [path.read_text("utf-8") for path in Path(panes.__file__).parents[1].glob("model/*.py")]
    assert sources
    assert not any("QtWidgets" in source for source in sources)
