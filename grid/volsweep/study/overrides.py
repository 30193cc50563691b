"""Overrides in Hydra's syntax, applied to a study's plain tree."""

import itertools
import re
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from volsweep.foundation.errors import InputError, suggestion
from volsweep.study.paths import SOURCES

_MOST_VALUES = 500_000
_TEXT_KEYS = ("name", "out", "store")
_TICKER_WITH_EQUALS = re.compile(rf"(\+*assets\.[^=.]+=\w+\.(?:{'|'.join(SOURCES)})[^=]*)(=)(.*)")
"""Such as `assets.EURUSD=X.daily=FILE`."""


class Override(NamedTuple):
    keys: tuple[str, ...]
    value: Any
    deletes: bool = False


def parse_override(text: str) -> Override:
    """A leading `+` is allowed but never needed: unknown keys are caught when the study is validated."""
    ticker = _TICKER_WITH_EQUALS.fullmatch(text)
    key, equals, literal = ticker.groups() if ticker else text.partition("=")
    if not key.strip("+~.") or not (equals or text.startswith("~")):
        raise InputError(f"{text}: an override has the form key=value, such as grid.window=[250,500].")
    if text.startswith("~"):
        return Override(tuple(key.lstrip("~").split(".")), None, deletes=True)
    key = key.lstrip("+")
    # As a number, the folder 2024_01 would become 202401.
    as_typed = key in _TEXT_KEYS and literal != "null" and not literal.startswith(("'", '"'))
    return Override(tuple(key.split(".")), literal if as_typed else _value(literal, text))


def _value(literal: str, text: str) -> Any:
    try:
        parsed = OverridesParser.create().parse_override(f"key={literal}")
    except HydraException:
        if literal[:1] in "[{'\"":
            raise InputError(f"{text}: the value does not parse. Check its brackets and quotes.") from None
        # Hydra's grammar has no room for accents, `^` or `=`, all of which paths have.
        return literal
    if not parsed.is_sweep_override():
        return parsed.value()
    try:
        values = list(itertools.islice(parsed.sweep_iterator(), _MOST_VALUES + 1))
    except (HydraException, ValueError):
        raise InputError(f"{text}: give a list of values, such as [250,500] or range(1,6).") from None
    if len(values) > _MOST_VALUES:
        raise InputError(f"{text}: these are more than the limit of {_MOST_VALUES:,} values.")
    return values if parsed.is_range_sweep() else [_value(item, text) for item in parsed.sweep_string_iterator()]


def apply_override(tree: dict[str, Any], override: Override) -> None:
    keys = list(override.keys)
    node: Any = tree
    while True:
        key = _next_key(node, keys, override)
        if not keys:
            break
        child = node[key] if isinstance(node, list) else node.get(key)
        if not isinstance(child, dict | list):
            # A bare path is short for {path: ...}, so an option can be set beside it.
            node[key] = {"path": child} if override.keys[0] == "assets" and child is not None else {}
        node = node[key]
    if override.deletes:
        if isinstance(node, dict) and key not in node:
            raise InputError(f"~{'.'.join(override.keys)}: there is no such key to delete. {suggestion(key, node)}")
        del node[key]
        return
    node[key] = merged(node[key] if isinstance(node, list) else node.get(key), override.value)


def _next_key(node: Any, keys: list[str], override: Override) -> Any:
    """Take the next key off `keys`. A name may hold dots, as `.SPX` does, so the longest existing one wins."""
    if isinstance(node, list):
        if not keys[0].isdigit() or int(keys[0]) >= len(node):
            raise InputError(f"{'.'.join(override.keys)}: {keys[0]} is not a position in this list of {len(node)}.")
        return int(keys.pop(0))
    length = next((n for n in range(len(keys), 1, -1) if ".".join(keys[:n]) in node), 1)
    if length == 1 and keys[0] not in node and override.keys == ("assets", *keys):
        length = next((n for n in range(1, len(keys)) if keys[n] in SOURCES), 1)
    key = ".".join(keys[:length])
    del keys[:length]
    return key


def merged(under: Any, over: Any) -> Any:
    """Mappings merge key by key; anything else is replaced."""
    if isinstance(under, dict) and isinstance(over, dict):
        return under | {key: merged(under.get(key), value) for key, value in over.items()}
    return over
