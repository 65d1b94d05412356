"""No modules import each other in a circle. import-linter holds the floors, but cannot see import strings."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = "app", "config", "recon", "scanner_drivers", "viewer3d"


def module_name(path, root):
    return ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")


def named_modules(tree, modules):
    """Imports at any depth, under TYPE_CHECKING too, and strings such as "package.module:name"."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in modules else node.module
        elif isinstance(node, ast.Constant) and re.fullmatch(r"[\w.]+:\w+|\w+(\.\w+){2,}", str(node.value)):
            yield node.value.partition(":")[0]


def find_circle(root, packages):
    modules = {module_name(path, root): path for name in packages for path in (root / name).rglob("*.py")}
    imports = {
        name: (set(named_modules(ast.parse(path.read_text("utf-8")), modules)) & modules.keys()) - {name}
        for name, path in modules.items()
    }
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return None


@pytest.mark.slow
def test_there_is_no_circle():
    assert find_circle(ROOT, PACKAGES) is None


def test_a_hidden_circle_would_be_found(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "first.py").write_text("if TYPE_CHECKING:\n    from toy import second")
    (tmp_path / "toy" / "second.py").write_text("def later():\n    from toy.third import name")
    (tmp_path / "toy" / "third.py").write_text("name = 'toy.first:name'")
    assert set(find_circle(tmp_path, ["toy"])) == {"toy.first", "toy.second", "toy.third"}
