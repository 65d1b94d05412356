"""Assembles the window from all modules in `panes` and `tools`.

Each has a function `install(window)`. They run in the order of the modules' `ORDER`, 50 unless given, which
is also the order of menu entries, buttons and tabs.
"""

import importlib
import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import app.window.panes
import app.window.tools
from app.loop import Runner
from app.window.workbench import Workbench

_DEFAULT_ORDER = 50


class MainWindow(Workbench):
    """The complete window. A pane or tool that fails to load is reported in the banner and left out."""

    def __init__(self, runner: Runner, source: str | None = None, frames: int | None = None) -> None:
        super().__init__(runner, source, frames)
        modules: list[ModuleType] = []
        for package in (app.window.panes, app.window.tools):
            for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
                with self._reporting_failure(found.name):
                    modules.append(importlib.import_module(found.name))
        for module in sorted(modules, key=lambda module: getattr(module, "ORDER", _DEFAULT_ORDER)):
            with self._reporting_failure(module.__name__):
                module.install(self)
        self.docks.restore()
        self.refresh()
        self._scheduler.start()

    @contextmanager
    def _reporting_failure(self, topic: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.banner.fault(error, topic)
