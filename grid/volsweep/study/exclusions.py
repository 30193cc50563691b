"""`grid.exclude`: combinations of axis values to leave out."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from volsweep.foundation.errors import InputError, suggestion
from volsweep.models.axes import Axis

_EXAMPLE = "such as [{model: har, form: log}]"


class Exclusion(NamedTuple):
    key: str
    """Its place in the study."""
    values: Mapping[str, Sequence[Any]]

    def covers(self, asset: str, model: str, settings: Mapping[str, Any]) -> bool:
        """Whether the cell has one of the values of every key. A model that does not read an axis has none."""
        own = {**settings, "asset": asset, "model": model}
        return all(name in own and own[name] in values for name, values in self.values.items())

    def check_assets(self, known: Collection[str]) -> None:
        for asset in self.values.get("asset", ()):
            if asset not in known:
                raise InputError(f"{self.key}.asset: the study has no asset {asset}. {suggestion(asset, known)}")


def checked_exclusions(
    raw: object, models: Collection[str], axes: Mapping[str, Axis], as_text: Collection[str]
) -> tuple[Exclusion, ...]:
    """The keys are `axes`, and those of `as_text`, whose values are names."""
    entries = [] if raw is None else [raw] if isinstance(raw, Mapping) else raw
    if not isinstance(entries, list | tuple) or not all(isinstance(entry, Mapping) and entry for entry in entries):
        raise InputError(f"grid.exclude: should be a list of mappings from axes to values, {_EXAMPLE}.")
    exclusions = []
    for number, entry in enumerate(entries):
        key, values = f"grid.exclude.{number}", {}
        for name, given in entry.items():
            listed = list(given) if isinstance(given, list | tuple | range) else [given]
            if name not in axes and name not in as_text:
                raise InputError(f"{key}.{name}: unknown key. {suggestion(name, [*axes, *as_text])}")
            if not listed:
                raise InputError(f"{key}.{name}: the list is empty. Give a value, or leave the key out.")
            values[name] = [str(one) if name in as_text else axes[name].checked(one, f"{key}.{name}") for one in listed]
        for model in values.get("model", ()):
            if model not in models:
                raise InputError(f"{key}.model: the model {model} is unknown. {suggestion(model, models)}")
        exclusions.append(Exclusion(key, values))
    return tuple(exclusions)
