"""A user's class in a form that a worker can rebuild without the user's files."""

import hashlib
import importlib
import pickle
import pickletools
import re
import sys
import traceback
import types
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from volsweep.errors import InputError, suggestion
from volsweep.models.custom.model import Model


class Source(NamedTuple):
    name: str
    """The class's name in a Python file, or nothing where `content` is the pickled class."""
    path: str
    content: bytes
    reference: str
    """How a study names the class from any folder."""

    def digest(self) -> str:
        if self.name:
            return hashlib.sha256(self.name.encode() + self.content).hexdigest()
        # A pickled class carries a random tag, which says nothing about what it does.
        steps = [(step.name, value) for step, value, _ in pickletools.genops(self.content)]
        return hashlib.sha256(
            repr([s for s in steps if not re.fullmatch("[0-9a-f]{32}", str(s[1]))]).encode()
        ).hexdigest()


@cache
def rebuilt(source: Source) -> Any:
    if not source.name:
        return pickle.loads(source.content)
    module = types.ModuleType(f"volsweep_user_{source.digest()[:12]}")
    module.__file__, sys.modules[module.__name__] = source.path, module
    exec(compile(source.content, source.path, "exec"), vars(module))
    return _member(module, source.name, source.path)


def find_class(named: object, base: Path, key: str) -> Source:
    """`named` is a class, `file.py:Class` or `package.module:Class`."""
    try:
        source = _from_text(named, base) if isinstance(named, str) else _from_object(named)
        kind = rebuilt(source)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except Exception as error:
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
    if not place.endswith(".py"):
        return _from_object(_member(importlib.import_module(place), name, place))
    path = (base / Path(place).expanduser()).absolute()
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    return Source(name, str(path), path.read_bytes(), f"{path}:{name}")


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
