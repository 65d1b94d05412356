"""A program written against a released name, parameter, flag or key keeps working."""

import ast
import importlib
import inspect
import re
import textwrap
from functools import cache

import pytest

import config
from app.command_line import execute
from config.documents import as_document
from config.schema import fields

Parameter = inspect.Parameter


def lines(release, prefix=None):
    every = (release / "surface.txt").read_text("utf-8").splitlines()
    if prefix:
        return [line.removeprefix(prefix) for line in every if line.startswith(prefix)]
    return [line for line in every if not line.startswith(("key ", "fieldfree "))]


def package_and_names(dotted):
    """Split at the deepest package that lists the next name in its `__all__`."""
    parts = dotted.split(".")
    for depth in (1, 2):
        try:
            package = importlib.import_module(".".join(parts[:depth]))
        except ModuleNotFoundError:
            continue
        if parts[depth:] and parts[depth] in getattr(package, "__all__", ()):
            return package, parts[depth:]
    raise AttributeError("in no __all__")


@cache
def instance_attributes(kind):
    """What instances have that the class lacks: fields, and whatever is assigned to `self`."""
    names = set(getattr(kind, "model_fields", ()))
    for base in kind.__mro__:
        names |= set(inspect.get_annotations(base))
        if base.__module__.partition(".")[0] in ("app", "config", "recon", "scanner_drivers", "viewer3d"):
            tree = ast.parse(textwrap.dedent(inspect.getsource(base)))
            stored = (node for node in ast.walk(tree) if isinstance(getattr(node, "ctx", None), ast.Store))
            names |= {node.attr for node in stored if isinstance(node, ast.Attribute)}
    return names


def find(dotted):
    package, (name, *member) = package_and_names(dotted)
    found = getattr(package, name)
    if member and not hasattr(found, member[0]) and member[0] in instance_attributes(found):
        return None
    return getattr(found, member[0]) if member else found


def fault_in(line):
    dotted, position, name = re.fullmatch(r"([\w.]+)(?:\((?:(\d+): )?(\w+)\))?", line).groups()
    try:
        found = find(dotted)
    except AttributeError as error:
        return str(error)
    if name is None:
        return None
    parameters = inspect.signature(found).parameters
    if name not in parameters:
        return "no such parameter"
    if position and (
        list(parameters).index(name) != int(position) or parameters[name].kind is Parameter.KEYWORD_ONLY
    ):
        return "no longer at that position"
    return None


def test_every_name_and_parameter_is_offered(release):
    assert len(lines(release)) > 300
    assert {line: fault for line in lines(release) if (fault := fault_in(line))} == {}


@pytest.mark.parametrize(
    "line",
    ["recon.Nothing", "recon.Grid.nothing", "recon.prepare(nothing)", "recon.prepare(0: settings)"],
)
def test_a_missing_name_would_be_noticed(line):
    assert fault_in(line)


def test_no_function_requires_a_new_parameter(release):
    released = {}
    for line in lines(release):
        if match := re.fullmatch(r"([\w.]+)\((?:\d+: )?(\w+)\)", line):
            released.setdefault(match[1], set()).add(match[2])
    required = [
        f"{dotted}({name})"
        for dotted, names in released.items()
        for name, parameter in inspect.signature(find(dotted)).parameters.items()
        if name not in names
        and parameter.default is Parameter.empty
        and parameter.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    ]
    assert required == []


def test_every_flag_is_offered(release, capsys):
    @cache
    def flags(command):
        assert execute([command, "--help"]) == 0
        rows = re.findall(r"^  (-\S.*?)(?:  |$)", capsys.readouterr().out, re.MULTILINE)
        return {flag for row in rows for flag in re.findall(r"(?<![\w-])--?[\w-]+", row)}

    wanted = [line.split() for line in lines(release, "fieldfree ")]
    assert len(wanted) > 100
    assert [(command, flag) for command, flag in wanted if flag not in flags(command)] == []


def test_every_key_is_offered(release):
    documents = [as_document(config.load(name)) for name in config.presets()]
    offered = {".".join(keys) for document in documents for keys, _ in fields(document)}
    assert len(lines(release, "key ")) > 150
    assert [key for key in lines(release, "key ") if key not in offered] == []


def test_every_preset_is_offered(release):
    assert {path.stem for path in release.glob("*.toml")} <= set(config.presets())
