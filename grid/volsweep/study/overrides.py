"""Overrides in Hydra's syntax, applied to a study's plain tree."""

from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from volsweep.errors import InputError, suggestion


class Override(NamedTuple):
    keys: tuple[str, ...]
    value: Any
    deletes: bool = False


def parse_override(text: str) -> Override:
    """A leading `+` is allowed but never needed: unknown keys are caught when the study is validated."""
    key, equals, literal = text.partition("=")
    if not equals and not text.startswith("~"):
        raise InputError(f"{text}: an override has the form key=value, such as grid.window=[250,500].")
    keys = tuple(key.lstrip("+~").split("."))
    if text.startswith("~"):
        return Override(keys, None, deletes=True)
    try:
        parsed = OverridesParser.create().parse_override(f"key={literal}")
    except HydraException:
        if literal[:1] in "[{'\"":
            raise InputError(f"{text}: the value does not parse. Check its brackets and quotes.") from None
        # Hydra's grammar has no room for accents, `^` or `=`, all of which paths have.
        return Override(keys, literal)
    if not parsed.is_sweep_override():
        return Override(keys, parsed.value())
    if not parsed.is_discrete_sweep() or parsed.is_hydra_override():
        raise InputError(f"{text}: give a list of values, such as [250,500].")
    return Override(keys, [parse_override(f"key={item}").value for item in parsed.sweep_string_iterator()])


def apply_override(tree: dict[str, Any], override: Override, base: Path) -> None:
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
    value = (
        _from_working_directory(override.value, base) if override.keys[0] in ("assets", "models") else override.value
    )
    node[key] = merged(node[key] if isinstance(node, list) else node.get(key), value)


def _next_key(node: Any, keys: list[str], override: Override) -> Any:
    """Take the next key off `keys`. A name may hold dots, as `.SPX` does, so the longest existing one wins."""
    if isinstance(node, list):
        if not keys[0].isdigit() or int(keys[0]) >= len(node):
            raise InputError(f"{'.'.join(override.keys)}: {keys[0]} is not a position in this list of {len(node)}.")
        return int(keys.pop(0))
    length = next((n for n in range(len(keys), 1, -1) if ".".join(keys[:n]) in node), 1)
    key = ".".join(keys[:length])
    del keys[:length]
    return key


def merged(under: Any, over: Any) -> Any:
    """Mappings merge key by key; anything else is replaced."""
    if isinstance(under, dict) and isinstance(over, dict):
        return under | {key: merged(under.get(key), value) for key, value in over.items()}
    return over


def _from_working_directory(value: Any, base: Path) -> Any:
    """A file named on the command line that is not in the study's folder may be in the working directory."""
    if isinstance(value, str) and Path(value).suffix and not Path(value).is_absolute():
        found_here, found_there = (next(folder.glob(value), None) for folder in (Path.cwd(), base))
        if found_here and not found_there:
            return str(Path.cwd() / value)
    return value
