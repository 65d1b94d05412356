"""Explain an invalid setting: its key, the allowed values, and the nearest valid key."""

import difflib
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from config.schema import Keys, dotted, fields, table_type

_MOST_SHOWN = 4
_WORDING = {
    "tuple_type": "should be a list, such as [1, 2]",
    "model_type": "should be a table of keys",
    "path_type": "should be a path in quotes",
}


def explain(error: ValidationError, document: Mapping[str, Any]) -> str:
    known = dict(fields(document))
    # A misspelt key is the cause of the missing one, so it comes first.
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    lines = list(dict.fromkeys(_explain_one(problem, known) for problem in problems))
    more = [f"And {len(lines) - _MOST_SHOWN} more."] if len(lines) > _MOST_SHOWN else []
    return "\n".join(lines[:_MOST_SHOWN] + more)


def _explain_one(problem: Mapping[str, Any], known: dict[Keys, FieldInfo]) -> str:
    place, kind = problem["loc"], problem["type"]
    key = dotted(place)
    if kind == "extra_forbidden":
        return _unknown_key(place, problem["input"], known)
    field = known.get(tuple(part for part in place if isinstance(part, str)))
    meaning = f" ({field.description.rstrip('.')})" if field and field.description else ""
    if kind == "missing":
        if field and table_type(field):
            return f'The table [{key}] is missing. Add it, or start the file with preset = "twmpi".'
        return f"{key} is missing{meaning}. Add it."
    if kind == "value_error":
        return f"{key or 'The settings'}: {problem['ctx']['error']}."
    demand = _WORDING.get(kind) or problem["msg"].removeprefix("Input ").removeprefix("Tuple ")
    return f"{key} is {repr(problem['input'])[:80]}, but {demand}{meaning}."


def _unknown_key(place: Keys, value: object, known: dict[Keys, FieldInfo]) -> str:
    typed = place
    while isinstance(value, Mapping) and len(value) == 1:
        ((name, value),) = value.items()
        typed = (*typed, name)

    def likeness(keys: Keys) -> float:
        name, whole = typed[-1].lower(), dotted(typed).lower()
        alike = difflib.SequenceMatcher(None, name, keys[-1]).ratio() + 0.5 * (name in keys[-1])
        return alike + 0.7 * difflib.SequenceMatcher(None, whole, dotted(keys)).ratio()

    siblings = ", ".join(keys[-1] for keys in known if keys[:-1] == place[:-1])
    where = f"of [{dotted(place[:-1])}]" if len(place) > 1 else "at the top"
    nearest = dotted(max(known, key=likeness))
    return f"{dotted(typed)} is not a setting. Did you mean {nearest}? The keys {where} are: {siblings}."
