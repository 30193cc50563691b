"""A grid of axes to cells, and a combination's cell to the cells of its members."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from volsweep.foundation.errors import InputError, suggestion
from volsweep.models.axes import TARGET_AXES, Axis
from volsweep.models.cell import Cell
from volsweep.models.registry import Catalogue, Definition

INTERVAL = "interval"
"""The one axis that belongs to the data and not to a model."""

_ALWAYS_NAMED = {"horizon": "h", "quantile": "q", "window": "w"}


@dataclass(frozen=True)
class Grid:
    target: str
    catalogue: Catalogue
    values: Mapping[str, Mapping[str, Sequence[Any]]]
    """For each model of the grid, the checked values of each axis that it sweeps."""
    intervals: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    """Axes of the grid that none of its models reads."""

    def size(self) -> int:
        """The number of cells on one panel, without expanding them."""
        return sum(math.prod(map(len, axes.values())) for axes in self.values.values())

    def cells(self, panels: Sequence[tuple[str, str | None]]) -> Iterator[Cell]:
        """Every cell of each asset and interval."""
        points: dict[str | None, list[tuple[str, str, dict[str, Any]]]] = {}
        for asset, interval in panels:
            if interval not in points:
                points[interval] = list(self._points({} if interval is None else {INTERVAL: interval}))
            for model, name, settings in points[interval]:
                yield Cell(f"{asset}/{name}", asset, model, self.target, settings)

    def _points(self, fixed: Mapping[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
        for model, axes in self.values.items():
            defaults = self.catalogue[model].defaults(self.target)
            for point in itertools.product(*axes.values()):
                settings = defaults | dict(zip(axes, point, strict=True)) | dict(fixed)
                yield model, _point_name(model, settings, defaults), settings

    def members(self, cell: Cell) -> list[tuple[str, Cell]]:
        """The label and cell of each member of `cell`: its own settings, wherever the member leaves an axis open."""
        family = self.catalogue[cell.model].family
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
    return Grid(target, catalogue, values, tuple(dict.fromkeys(map(str, axes.get(INTERVAL, [])))), unread)


def _check_unread(axes: Mapping[str, list[Any]], catalogue: Catalogue) -> None:
    """An axis that no model of this grid reads must still be some model's axis, with values that make sense."""
    if not axes:
        return
    known = {axis.name: axis for target in TARGET_AXES.values() for axis in target}
    for model in catalogue.names():
        known = dict(catalogue[model].axes) | known
    for name, values in axes.items():
        if name not in known:
            raise InputError(f"grid.{name}: unknown key. {suggestion(name, [*known, 'model', INTERVAL])}")
        for value in values:
            known[name].checked(value, f"grid.{name}")
