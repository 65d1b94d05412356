"""What all settings types share: frozen, strict about keys, and described for the manual."""

import importlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Model(BaseModel):
    """Base class of frozen, hashable tables of settings. Field names end in their SI unit."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed.

        Parameters
        ----------
        **changes
            New values by field name.

        Returns
        -------
        Self
            The copy.
        """
        return self.model_validate({**dict(self), **changes})


def flattened(table: Model | Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values of a table and of all tables within it, by dotted key."""
    values: dict[str, Any] = {}
    for name, value in (vars(table) if isinstance(table, Model) else table).items():
        # Not isinstance, which is slow for abstract base classes and is asked of every value here.
        is_table = type(value) is dict or Model in type(value).__mro__
        values |= flattened(value, f"{prefix}{name}.") if is_table else {f"{prefix}{name}": value}
    return values


def setting(default: Any, description: str, **bounds: Any) -> Any:
    """Declare a field of a settings class, with its description for the manual.

    Parameters
    ----------
    default : object
        The default value; `...` makes the field required.
    description : str
        The text for the configuration reference.
    **bounds
        Constraints of `pydantic.Field`, such as `gt`, `le` and `max_length`.

    Returns
    -------
    FieldInfo
        The pydantic field.
    """
    return Field(default=default, description=description, **bounds)


def _anchor(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    return Path(folder, path.expanduser()).absolute()


FilePath = Annotated[Path, AfterValidator(_anchor)]
"""A path that, in a configuration file, is relative to that file."""


Count = Annotated[int, Field(ge=1, le=4096)]
"""A number of pixels or voxels along one axis."""


def resolve(reference: str) -> Any:
    """Import the object named "module:name". Registries hold such names so that imports are lazy."""
    module, _, name = reference.partition(":")
    return getattr(importlib.import_module(module), name)


def chosen_by_kind(registry: Callable[[], Mapping[str, str]]) -> BeforeValidator:
    """Validate a table as the settings type that its `kind` key names in a registry."""

    def choose(value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, Mapping):
            return value
        kinds, kind = registry(), value.get("kind")
        if not isinstance(kind, str) or kind not in kinds:
            raise ValueError(f"kind is {kind!r}; set it to one of {', '.join(kinds)}")
        return resolve(kinds[kind]).model_validate(value, context=info.context)

    return BeforeValidator(choose)
