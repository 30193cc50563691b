"""Model names to definitions: those shipped in `conf/model/`, and a study's own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from volsweep.foundation.discovery import offered
from volsweep.foundation.errors import InputError, suggestion
from volsweep.foundation.resources import CONF
from volsweep.foundation.settings import validated
from volsweep.models.axes import TARGET_AXES, Axis
from volsweep.models.family import Family
from volsweep.models.rules.guard import GUARD

_UNDECIDED: Any = object()
"""A combination's default on an axis where its members' defaults differ: each member then keeps its own."""


@dataclass(frozen=True)
class Definition:
    name: str
    family_name: str
    family: Family
    targets: tuple[str, ...]
    axes: Mapping[str, Axis]
    """The axes that the model reads, beside those of the target."""
    pinned: Mapping[str, Any]
    """Values that the definition fixes, whatever the grid says."""
    about: str

    def defaults(self, target: str) -> dict[str, Any]:
        axes = (*TARGET_AXES[target], *self.axes.values())
        return {axis.name: axis.default for axis in axes if axis.default is not _UNDECIDED} | dict(self.pinned)


def families() -> dict[str, type[Family]]:
    return offered("volsweep.models", "FAMILIES")


@cache
def shipped_models() -> dict[str, Mapping[str, Any]]:
    entries: dict[str, Mapping[str, Any]] = {}
    for path in sorted((CONF / "model").glob("*.yaml")):
        entries |= yaml.safe_load(path.read_text(encoding="utf-8")) or {}
    return entries


class Catalogue:
    """The models that one study can name. Its own entries hide shipped ones of the same name."""

    def __init__(self, own: Mapping[str, Any] | None = None, base: Path | None = None) -> None:
        self._own = dict(own or {})
        self._base = base or Path.cwd()
        self._built: dict[str, Definition] = {}

    def names(self) -> list[str]:
        return list(shipped_models() | self._own)

    def __getitem__(self, name: str) -> Definition:
        return self.find(name, "model")

    def find(self, name: str, key: str, trail: tuple[str, ...] = ()) -> Definition:
        """The definition of `name`, which stands under `key` in the study. `trail` holds the combinations above it."""
        if name not in self._built:
            if name in trail:
                raise InputError(f"{key}: {name} is a member of itself ({' > '.join((*trail, name))}).")
            self._built[name] = self._build(name, self._entry(name, key), (*trail, name))
        return self._built[name]

    def judge_by(self, loss: str, scale: str) -> None:
        """Tell the models found so far how the study scores them."""
        for name, model in self._built.items():
            self._built[name] = replace(model, family=model.family.judged_by(loss, scale))

    def _entry(self, name: str, key: str, likes: tuple[str, ...] = ()) -> dict[str, Any]:
        own = name in self._own and name not in likes
        entry = self._own[name] if own else shipped_models().get(name)
        if not own and entry is None:
            cause = (
                "is defined in terms of itself." if name in likes else f"is unknown. {suggestion(name, self.names())}"
            )
            raise InputError(f"{key}: the model {name} {cause}")
        if not isinstance(entry, Mapping):
            raise InputError(f"models.{name}: should be a mapping, such as {{like: har, form: log}} or {{class: ...}}.")
        entry = dict(entry)
        if own and name in shipped_models() and not {"like", "family", "class"} & set(entry):
            entry["like"] = name
        if "like" in entry:
            original = str(entry.pop("like"))
            return self._entry(original, f"models.{name}.like", (*likes, name)) | {"about": f"like {original}"} | entry
        return entry

    def _build(self, name: str, entry: dict[str, Any], trail: tuple[str, ...]) -> Definition:
        key = f"models.{name}"
        about = str(entry.pop("about", ""))
        implied = "class" if "class" in entry else "composed" if {"variance", "law"} & set(entry) else ""
        family_name = str(entry.pop("family", implied))
        if family_name not in families():
            raise InputError(
                f"{key}.family: name a family, or use like or class. {suggestion(family_name, families())}"
            )
        kind = families()[family_name]
        fields = {field.alias or field_name for field_name, field in kind.model_fields.items()}
        pins = {axis: entry.pop(axis) for axis in list(entry) if axis not in fields}
        try:
            family = validated(kind, entry, key).loaded(self._base, key)
        except InputError:
            misspelt = [word for word in pins if suggestion(word, fields - set(entry)).startswith("Did")]
            if misspelt:
                raise InputError(f"{key}.{misspelt[0]}: unknown key. {suggestion(misspelt[0], fields)}") from None
            raise
        targets, axes = self._reach(family, key, trail)
        return Definition(name, family_name, family, targets, axes, _checked_pins(pins, axes, key, fields), about)

    def _reach(self, family: Family, key: str, trail: tuple[str, ...]) -> tuple[tuple[str, ...], dict[str, Axis]]:
        """The targets that the family and all its members share, and the axes that any of them leaves open."""
        targets = family.forecast_targets()
        axes: dict[str, Axis] = {}
        for model, pins in family.member_models():
            place = f"{key}.{family.member_key}"
            member = self.find(model, place, trail)
            if member.family.takes_grid:
                raise InputError(
                    f"{place}: {model} chooses from the whole grid, so it cannot be a member. Give it its own members."
                )
            _checked_pins(pins, member.axes, f"{place}.{model}")
            targets = tuple(target for target in targets if (family.member_target or target) in member.targets)
            if not targets and family.member_target:
                raise InputError(
                    f"{place}: {model} forecasts {member.targets[0]}, not {family.member_target}. "
                    f"`volsweep models` lists the models of each target."
                )
            if not targets:
                raise InputError(f"{place}: {model} does not forecast the same target as the rest.")
            for axis in member.axes.values():
                if axis.inherited and axis.name not in pins and axis.name not in member.pinned:
                    agreed = axes.get(axis.name, axis).default == axis.default
                    axes[axis.name] = axis if agreed else replace(axis, default=_UNDECIDED)
        if targets == ("variance",) and not family.member_models():
            axes[GUARD.name] = replace(GUARD, default=family.guarded)
        axes |= {axis.name: axis for axis in family.axes()}
        of_targets = {axis.name for target in TARGET_AXES.values() for axis in target}
        return targets, {name: axis for name, axis in axes.items() if name not in of_targets}


def _checked_pins(
    pins: Mapping[str, Any], axes: Mapping[str, Axis], key: str, fields: set[str] | None = None
) -> dict[str, Any]:
    for name in pins:
        if name not in axes:
            known = [*axes, *(fields or ())]
            raise InputError(f"{key}.{name}: unknown key. {suggestion(name, known) if known else 'It has no options.'}")
    return {name: axes[name].checked(value, f"{key}.{name}") for name, value in pins.items()}
