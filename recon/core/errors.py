"""The errors that reach users as one message, without a traceback."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names it, the cause and the cure."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say which command installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}). "
            f'In the fieldfree folder, run: python -m pip install ".[{extra}]"'
        ) from error
