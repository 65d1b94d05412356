"""The `fieldfree presets` command."""

from typing import Annotated

from typer import Argument

import config
from app.terminal import say


def command(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="Print this one whole, as TOML to edit.")
    ] = None,
) -> None:
    """List the presets."""
    if name:
        say(config.dumps(config.load(name)))
        return
    for preset, description in config.presets().items():
        say(f"{preset:14}{description}")
