"""A user's class in a form that a worker can rebuild without the user's files."""

import ast
import hashlib
import importlib
import os
import pickle
import pickletools
import re
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from volsweep.foundation.errors import InputError, suggestion
from volsweep.models.custom.model import Model

_loading = ContextVar("loading", default=False)
_siblings_run: set[str] = set()


class Source(NamedTuple):
    name: str
    """The class's name in a Python file, or nothing where `content` is the pickled class."""
    path: str
    content: bytes
    reference: str
    """How a study names the class from any folder."""
    siblings: tuple[tuple[str, bytes], ...] = ()
    """The name and content of each file beside it that the Python file imports."""

    def digest(self) -> str:
        if self.name:
            code = b"".join([self.content, *(content for _, content in self.siblings)])
            return hashlib.sha256(self.name.encode() + code).hexdigest()
        # A pickled class carries a random tag, which says nothing about what it does.
        steps = [(step.name, value) for step, value, _ in pickletools.genops(self.content)]
        return hashlib.sha256(
            repr([s for s in steps if not re.fullmatch("[0-9a-f]{32}", str(s[1]))]).encode()
        ).hexdigest()


class _SweepStarted(BaseException):
    """Not an `Exception`, so that the script's own handlers let it pass."""


def stop_if_loading() -> None:
    """A script that is read for its class is run only as far as the first sweep or check that it starts."""
    if _loading.get():
        raise _SweepStarted


@cache
def rebuilt(source: Source) -> Any:
    if not source.name:
        return pickle.loads(source.content)
    folder = os.path.dirname(source.path)
    token = _loading.set(True)
    sys.path.append(folder)
    try:
        for name, content in source.siblings:
            # A module that the process has imported for itself stays.
            if name not in sys.modules or name in _siblings_run:
                _siblings_run.add(name)
                _run(name, os.path.join(folder, f"{name}.py"), content)
        module = _run(f"volsweep_user_{source.digest()[:12]}", source.path, source.content)
    finally:
        _loading.reset(token)
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
    return _member(module, source.name, source.path)


def _run(name: str, path: str, content: bytes) -> types.ModuleType:
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = path
    with suppress(_SweepStarted):
        exec(compile(content, path, "exec"), vars(module))
    return module


def _siblings(path: Path, seen: set[str]) -> Iterator[tuple[str, bytes]]:
    """The files beside `path` that it imports, each after those that it imports in turn."""
    for node in ast.walk(ast.parse(path.read_bytes(), path)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in [node.module or ""] if isinstance(node, ast.ImportFrom) else names:
            if name not in seen and name not in sys.stdlib_module_names and (path.parent / f"{name}.py").is_file():
                seen.add(name)
                yield from _siblings(path.parent / f"{name}.py", seen)
                yield name, (path.parent / f"{name}.py").read_bytes()


def find_class(named: object, base: Path, key: str) -> Source:
    """`named` is a class, `file.py:Class` or `package.module:Class`."""
    try:
        source = _from_text(named, base) if isinstance(named, str) else _from_object(named)
        kind = rebuilt(source)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = "" if isinstance(error, SyntaxError) else f" ({frame.filename}, line {frame.lineno})"
        raise InputError(f"{key}: {named} cannot be loaded: {type(error).__name__}: {error}{place}.") from None
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise InputError(f"{key}: {named} should be a class that derives from volsweep.Model.")
    if kind.forecast is Model.forecast and kind.forecast_all is Model.forecast_all:
        raise InputError(f"{key}: {kind.__name__} needs a method `forecast` or `forecast_all`.")
    return source


def _from_text(named: str, base: Path) -> Source:
    place, _, name = named.rpartition(":")
    if not place:
        raise InputError(f"{named} should be FILE.py:CLASS or MODULE:CLASS.")
    if (base / f"{place}.py").is_file():
        place += ".py"
    if not place.endswith(".py"):
        return _from_object(_member(importlib.import_module(place), name, place))
    path = (base / Path(place).expanduser()).absolute()
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    return Source(name, str(path), path.read_bytes(), f"{path}:{name}", tuple(_siblings(path, {path.stem})))


def _from_object(kind: Any) -> Source:
    """Pickled with its code, so that a change in the code is a change in the model."""
    if not isinstance(kind, type):
        raise InputError(f"give the class itself, or FILE.py:CLASS, not {kind!r}.")
    module = sys.modules.get(kind.__module__)
    ours = module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value() or kind is Model
    if not ours:
        cloudpickle.register_pickle_by_value(module)
    try:
        content = cloudpickle.dumps(kind)
    finally:
        if not ours:
            cloudpickle.unregister_pickle_by_value(module)
    return Source("", "", content, f"{getattr(module, '__file__', None) or kind.__module__}:{kind.__name__}")


def _member(module: types.ModuleType, name: str, place: str) -> Any:
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{place} has no class {name}. {suggestion(name, classes) if classes else ''}".strip())
    return getattr(module, name)
