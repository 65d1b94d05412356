"""Rewrites the key tables of configuration.md from the settings types. Run it after changing a setting."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from app.window.model.quantities import split_unit
from config import Settings
from config.schema import kinds_of
from recon.core.model import Model, resolve

PAGE = Path(__file__).with_name("configuration.md")
MARK = "<!-- The tables below are written by docs/write_configuration.py. -->\n"


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _default(field: Any) -> str:
    if field.is_required():
        return "required"
    return (
        ""
        if field.default is None
        else "`"
        + (f"{field.default:g}" if isinstance(field.default, float) else json.dumps(field.default))
        + "`"
    )


def _tables(model: type[Model], keys: tuple[str, ...], title: str) -> Iterator[str]:
    rows, inner = [], []
    for name, field in model.model_fields.items():
        parts, place = list(_parts(field.annotation)), (*keys, name)
        nested = [part for part in parts if isinstance(part, type) and issubclass(part, Model)]
        dotted = ".".join(place)
        heading = f"`[[{dotted}]]`" if get_origin(field.annotation) is tuple else f"`[{dotted}]`"
        if kinds := kinds_of(place):
            inner += [(resolve(kinds[kind]), place, f'{heading} with `kind = "{kind}"`') for kind in kinds]
        elif nested:
            inner.append((nested[0], place, heading))
        elif name != "kind":
            choices = [
                json.dumps(value) for part in parts if get_origin(part) is Literal for value in get_args(part)
            ]
            meaning = field.description.replace("|", "\\|") + (
                f" Values: `{'`, `'.join(choices)}`." if choices else ""
            )
            rows.append(f"| `{name}` | {split_unit(name)[1]} | {_default(field)} | {meaning} |")
    if rows:
        yield "\n".join(
            [f"### {title}", "", "| Key | Unit | Default | Meaning |", "|---|---|---|---|", *rows, ""]
        )
    for table in inner:
        yield from _tables(*table)


def page() -> str:
    return PAGE.read_text("utf-8").partition(MARK)[0] + "\n".join(
        [MARK, *_tables(Settings, (), "At the top")]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
