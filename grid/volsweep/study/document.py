"""Read and write a study's YAML, without the surprises of YAML 1.1."""

import codecs
import re
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from volsweep.foundation.errors import InputError

_LARGEST_FILE = 16 * 2**20
_MOST_VALUES = 1_000_000
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*|[1-9][0-9]{0,2}(_[0-9]{3})+)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}
_HINTS = {
    "double-quoted": "Put a path with backslashes in single quotes, or use forward slashes.",
    "alias": "Put a value that starts with * in quotes.",
    r"'\t'": "Indent with spaces, not tabs.",
}


class _Loader(yaml.SafeLoader):
    """Reads `16:00`, the ticker `ON` and the code `0700` as text, keeps keys as text, and refuses a repeated key."""

    yaml_implicit_resolvers: dict[Any, Any] = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"the key {key.value} is repeated", problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


for _kind, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_kind}", re.compile(f"^(?:{_pattern})$"), None)


def read_document(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path}: at over {_LARGEST_FILE >> 20} MB this is not a study file.")
        content = path.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        document = yaml.load(content.decode("utf-16" if wide else "utf-8-sig"), _Loader)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save the study as UTF-8.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: not valid YAML: {error.problem}.{_hint(error)}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: a study is a YAML mapping with the keys assets and grid.")
    _check_size(document, path)
    return document


def _hint(error: yaml.MarkedYAMLError) -> str:
    found = f"{error.context} {error.problem}"
    return next((f" {hint}" for words, hint in _HINTS.items() if words in found), "")


def read_value(text: str) -> Any:
    """A number, a switch, a list or a mapping as a study file would read it. Anything else is the text itself."""
    if text[:1] in ("[", "{") or any(re.fullmatch(pattern, text) for pattern in _SCALARS.values()):
        with suppress(yaml.YAMLError):
            return yaml.load(text, _Loader)
    return text


def _check_size(document: object, path: Path) -> None:
    """Aliases let a small file stand for a huge or endless tree."""
    pending, count = [document], 0
    while pending:
        node = pending.pop()
        children = list(node.values()) if isinstance(node, dict) else node if isinstance(node, list) else []
        pending += children
        count += len(children)
        if count > _MOST_VALUES:
            raise InputError(f"{path}: with its aliases written out, the study holds over {_MOST_VALUES:,} values.")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        """Text must not come back as a number."""
        quoted = any(re.fullmatch(pattern, text) for pattern in _SCALARS.values())
        return self.represent_scalar("tag:yaml.org,2002:str", text, "'" if quoted else None)


_Dumper.add_representer(str, _Dumper.represent_text)


def escaped(value: Any) -> Any:
    """`value` with nothing in it that would be read as an interpolation. Keys never are."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [escaped(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def document_text(document: dict[str, Any]) -> str:
    return yaml_text(escaped(document))


def yaml_text(document: dict[str, Any]) -> str:
    """For a document as `read_document` gives it, whose text is already escaped."""
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
