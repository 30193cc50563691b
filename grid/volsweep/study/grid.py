"""A grid of axes to cells, and a combination's cell to the cells of its members."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from volsweep.foundation.errors import InputError, suggestion
from volsweep.models.axes import TARGET_AXES, Axis
from volsweep.models.cell import Cell
from volsweep.models.registry import Catalogue, Definition
from volsweep.study.exclusions import Exclusion, checked_exclusions

INTERVAL = "interval"
"""The one axis that belongs to the data and not to a model."""

_ALWAYS_NAMED = {"horizon": "h", "quantile": "q", "window": "w"}

_Point = tuple[str, str, dict[str, Any]]
"""A cell less its asset: the model, the name and the settings."""


@dataclass(frozen=True)
class Grid:
    target: str
    catalogue: Catalogue
    values: Mapping[str, Mapping[str, Sequence[Any]]]
    """For each model of the grid, the checked values of each axis that it sweeps."""
    intervals: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    """Axes of the grid that none of its models reads."""
    exclusions: tuple[Exclusion, ...] = ()
    _expanded: dict[str | None, list[_Point]] = field(default_factory=dict, init=False, compare=False, repr=False)
    _groups: dict[Hashable, list[_Point]] = field(default_factory=dict, init=False, compare=False, repr=False)

    def size(self) -> int:
        """The number of cells on one panel before any is excluded, without expanding them."""
        return sum(math.prod(map(len, axes.values())) for axes in self.values.values())

    def cells(self, panels: Sequence[tuple[str, str | None]]) -> Iterator[Cell]:
        """Every cell of each asset and interval, less those that are excluded."""
        for asset, interval in panels:
            yield from self._cells(asset, self._points(interval))

    def idle_exclusions(self, panels: Sequence[tuple[str, str | None]]) -> list[Exclusion]:
        """Those that cover no cell."""

        def covered(rule: Exclusion) -> Iterator[bool]:
            for asset, interval in panels:
                yield from (rule.covers(asset, model, settings) for model, _, settings in self._points(interval))

        return [rule for rule in self.exclusions if not any(covered(rule))]

    def _cells(self, asset: str, points: Sequence[_Point]) -> Iterator[Cell]:
        for model, name, settings in points:
            if not (self.exclusions and any(rule.covers(asset, model, settings) for rule in self.exclusions)):
                yield Cell(f"{asset}/{name}", asset, model, self.target, settings)

    def _points(self, interval: str | None) -> list[_Point]:
        if interval not in self._expanded:
            points, fixed = self._expanded.setdefault(interval, []), {} if interval is None else {INTERVAL: interval}
            for model, axes in self.values.items():
                defaults = self.catalogue[model].defaults(self.target)
                for point in itertools.product(*axes.values()):
                    settings = defaults | dict(zip(axes, point, strict=True)) | fixed
                    points.append((model, _point_name(model, settings, defaults), settings))
        return self._expanded[interval]

    def _fellows(self, cell: Cell) -> list[tuple[str, Cell]]:
        """The cells that forecast the same thing as `cell`, but for those that also take the grid."""
        shared = [axis.name for axis in TARGET_AXES[self.target]]
        key = (cell.get(INTERVAL), *map(cell.get, shared))
        if key not in self._groups:
            self._groups[key] = [
                (model, name, settings)
                for model, name, settings in self._points(cell.get(INTERVAL))
                if tuple(map(settings.get, shared)) == key[1:] and not self.catalogue[model].family.takes_grid
            ]
        return [(one.name[len(cell.asset) + 1 :], one) for one in self._cells(cell.asset, self._groups[key])]

    def members(self, cell: Cell) -> list[tuple[str, Cell]]:
        """The label and cell of each member of `cell`: its own settings, wherever the member leaves an axis open."""
        family = self.catalogue[cell.model].family
        if family.takes_grid:
            return self._fellows(cell)
        if not family.member_models():
            return []
        members, target = [], family.member_target or cell.target
        for changes, (model, pins) in itertools.product(family.member_settings(cell), family.member_models()):
            member, offered = self.catalogue[model], {**cell.settings, **changes}
            defaults = member.defaults(target)
            follows = [name for name, axis in _open_axes(member, target).items() if axis.inherited] + [INTERVAL]
            settings = defaults | {name: offered[name] for name in follows if name in offered}
            settings |= {name: member.axes[name].checked(value, name) for name, value in pins.items()}
            name = f"{cell.asset}/{_point_name(model, settings, defaults)}"
            label = "/".join([model, *(f"{axis}={value}" for axis, value in pins.items())])
            members.append((label, Cell(name, cell.asset, model, target, settings)))
        return members


def _point_name(model: str, settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """Such as `har/h5/w500/estimator=wls`. Defaults stay out, so a cell keeps its name when the grid widens."""
    always = [f"{letter}{settings[axis]}" for axis, letter in _ALWAYS_NAMED.items() if axis in settings]
    changed = [
        f"{axis}={value}"
        for axis, value in sorted(settings.items())
        if axis not in _ALWAYS_NAMED and (axis not in defaults or value != defaults[axis])
    ]
    return "/".join([model, *always, *changed])


def _open_axes(model: Definition, target: str) -> dict[str, Axis]:
    unpinned = {name: axis for name, axis in model.axes.items() if name not in model.pinned}
    return {axis.name: axis for axis in TARGET_AXES[target]} | unpinned


def checked_grid(raw: Mapping[str, Any], target: str, catalogue: Catalogue) -> Grid:
    """Validate a study's `grid` block. A bare value stands for a list of one, and a repeated value counts once."""
    axes = {name: list(value) if isinstance(value, list | tuple | range) else [value] for name, value in raw.items()}
    axes.pop("exclude", None)
    for name, listed in axes.items():
        if not listed:
            raise InputError(f"grid.{name}: the list is empty. Give a value, or leave the key out.")
    for entry in axes.get("model", []):
        if not isinstance(entry, str | int | float):
            raise InputError(f"grid.model: should list names, not {entry!r}. Define a model of your own under models.")
    models = [catalogue.find(str(name), "grid.model") for name in axes.get("model", [])]
    read = {"model", INTERVAL}.union(*(_open_axes(model, target) for model in models))
    unread = tuple(name for name in axes if name not in read)
    _check_unread({name: axes[name] for name in unread}, catalogue)
    if not models:
        raise InputError("grid.model: name at least one model. `volsweep models` lists them.")
    if all(model.family.takes_grid for model in models):
        raise InputError(f"grid.model: {models[0].name} chooses among the grid's other models. Name some beside it.")
    values = {}
    checked: dict[tuple[str, int], list[Any]] = {}
    for model in models:
        if target not in model.targets:
            raise InputError(f"grid.model: {model.name} forecasts {model.targets[0]}, but the target is {target}.")
        swept = {name: axis for name, axis in _open_axes(model, target).items() if name in axes}
        for name, axis in swept.items():
            if (name, id(axis)) not in checked:
                checked[name, id(axis)] = list(dict.fromkeys(axis.checked(v, f"grid.{name}") for v in axes[name]))
        values[model.name] = {name: checked[name, id(axis)] for name, axis in swept.items()}
    intervals = tuple(dict.fromkeys(map(str, axes.get(INTERVAL, []))))
    exclusions: tuple[Exclusion, ...] = ()
    if "exclude" in raw:
        known = _known_axes(catalogue) | {name: axis for model in models for name, axis in model.axes.items()}
        exclusions = checked_exclusions(raw["exclude"], catalogue.names(), known, ("asset", "model", INTERVAL))
    return Grid(target, catalogue, values, intervals, unread, exclusions)


def _known_axes(catalogue: Catalogue) -> dict[str, Axis]:
    known = {axis.name: axis for target in TARGET_AXES.values() for axis in target}
    for model in catalogue.names():
        known = dict(catalogue[model].axes) | known
    return known


def _check_unread(axes: Mapping[str, list[Any]], catalogue: Catalogue) -> None:
    """An axis that no model of this grid reads must still be some model's axis, with values that make sense."""
    if not axes:
        return
    known = _known_axes(catalogue)
    for name, values in axes.items():
        if name not in known:
            raise InputError(f"grid.{name}: unknown key. {suggestion(name, [*known, 'model', 'exclude', INTERVAL])}")
        for value in values:
            known[name].checked(value, f"grid.{name}")
