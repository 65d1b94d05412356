"""Every name that a package offers, and each of its public methods, says what it does and what it takes."""

import importlib
import inspect
import re
from functools import cached_property

import pytest

PACKAGES = [
    "fieldfree", "app.loop", "config", "recon", "recon.files", "recon.scanner", "scanner_drivers",
    "scanner_drivers.zeromq", "viewer3d",
]  # fmt: skip


def offered(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        yield name, (found := getattr(module, name))
        for member, value in vars(found).items() if inspect.isclass(found) else ():
            if not member.startswith(("_", "model_")) and (
                inspect.isfunction(value) or isinstance(value, property | cached_property)
            ):
                yield f"{name}.{member}", value


def lack(found):
    text = inspect.cleandoc(found.__doc__ or "")
    if not text or text.startswith(f"{getattr(found, '__name__', None)}("):
        return "no docstring"
    if inspect.isfunction(found):
        names = [name for name in inspect.signature(found).parameters if name != "self"]
        described = text.partition("Parameters\n----------\n")[2]
        return [
            name for name in names if not re.search(rf"^[\w, *]*\b{name}\b[\w, *]*( :|$)", described, re.M)
        ]
    return None


@pytest.mark.parametrize("package", PACKAGES)
def test_offered_names_are_described(package):
    assert {name: missing for name, found in offered(package) if (missing := lack(found))} == {}
