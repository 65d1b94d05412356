"""`fieldfree`: finds the command, and turns its errors into messages and an exit status."""

import importlib.util
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from typing import Annotated

import typer

# Each is a module of app.commands with a function `command`.
COMMANDS = (
    "gui", "run", "recon", "align", "simulate", "info", "presets", "view", "repair", "calibrate", "pattern",
    "recover", "series", "fit-particles", "bench",
)  # fmt: skip


def _options(
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Runs a Magnetic Particle Imaging scanner. With no command, it opens the window."""
    if show_version:
        print(f"fieldfree {version('fieldfree')}")
        raise typer.Exit


def _application(arguments: Sequence[str]) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    application.callback(invoke_without_command=True)(_options)
    # Importing only the command that was asked for keeps the start short.
    for name in arguments[:1] if arguments[0] in COMMANDS else COMMANDS:
        module = f"app.commands.{name.replace('-', '_')}"
        if importlib.util.find_spec(module):
            application.command(name)(importlib.import_module(module).command)
    return application


def execute(arguments: Sequence[str]) -> int:
    """Run a command line and give its exit status: 0 done, 2 bad input, 1 any other fault."""
    from app.terminal import complain
    from recon.core.errors import InputError
    from scanner_drivers.digitizer import DigitizerError

    if not arguments or (arguments[0].startswith("-") and arguments[0] not in ("-h", "--help", "--version")):
        arguments = ["gui", *arguments]
    try:
        _application(arguments)(list(arguments), prog_name="fieldfree")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    except InputError as error:
        complain(str(error))
        return 2
    except DigitizerError as error:
        complain(f"{error.fault.value}: {error}")
    except MemoryError:
        complain("Out of memory. Close other programs, or use a smaller matrix or image.")
    return 1


def _is_news(told: set[str], record: logging.LogRecord) -> bool:
    """Files are read and scans prepared several times, but each of their warnings is given once."""
    if record.funcName != "prepare" and not record.name.startswith("recon.files"):
        return True
    is_new = record.getMessage() not in told
    told.add(record.getMessage())
    return is_new


def main() -> None:
    logging.basicConfig(level=logging.WARNING, format="fieldfree: %(message)s")
    for handler in logging.root.handlers:
        handler.setLevel(logging.WARNING)
        handler.addFilter(partial(_is_news, set()))
    # These end a run as Ctrl-C does: in order, with the drive ramped down.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    status = execute(sys.argv[1:])
    if any(thread.name == "preparation" for thread in threading.enumerate()):
        # It is inside a factorisation, under which an ordinary exit would pull the libraries away.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
