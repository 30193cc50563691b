"""Validated blocks of configuration, with errors that name the key."""

import typing
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from volsweep.foundation.errors import InputError, suggestion

_LONGEST_SHOWN = 120
_PLAINER = {
    "model_type": "should be a mapping of keys to values",
    "dict_type": "should be a mapping of keys to values",
    "int_parsing": "should be a valid integer",
    "float_parsing": "should be a valid number",
    "bool_parsing": "should be true or false",
}


class Settings(BaseModel):
    """An immutable block of configuration that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)


S = TypeVar("S", bound=Settings)


def validated(kind: type[S], raw: object, key: str = "") -> S:
    """Build `kind` from `raw`, which stands under `key` in the study, or say what is wrong with it."""
    try:
        return kind.model_validate(raw)
    except ValidationError as error:
        raise InputError(explain(error, key, kind)) from None


def explain(error: ValidationError, key: str, kind: object = None) -> str:
    """One of pydantic's findings as a sentence. A misspelt key comes first: it causes the missing ones."""
    finding = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    # Locations also hold the names of a union's branches, such as `list[str]`, which are not keys.
    path = [str(part) for part in finding["loc"] if "[" not in str(part) and part not in ("str", "int", "float")]
    place = ".".join(filter(None, [key, *path]))
    if finding["type"] == "extra_forbidden":
        known = _keys_at(kind, path[:-1])
        return f"{place}: unknown key. {suggestion(path[-1], known) if known else 'This entry takes no options.'}"
    if finding["type"] == "missing":
        return f"{place}: this key is required."
    if finding["type"] == "value_error":
        cause = str(finding["ctx"]["error"]).rstrip(".")
        return f"{place + ': ' if place else ''}{cause}{'' if cause.endswith('?') else '.'}"
    if finding["type"] in ("too_short", "string_too_short") and not len(finding["input"]):
        return f"{place}: should not be empty."
    message = _PLAINER.get(finding["type"], finding["msg"].removeprefix("Input "))
    shown = repr(finding["input"])
    if "\n" in shown or len(shown) > _LONGEST_SHOWN:
        shown = f"this {type(finding['input']).__name__}"
    return f"{place}: {message}, not {shown}."


def _keys_at(kind: object, path: Sequence[str]) -> list[str]:
    blocks = list(_blocks_in(kind))
    for part in path:
        fields = [block.model_fields[part] for block in blocks if part in block.model_fields]
        blocks = [inner for field in fields for inner in _blocks_in(field.annotation)] or blocks
    return [field.alias or name for block in blocks for name, field in block.model_fields.items()]


def _blocks_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _blocks_in(argument)
