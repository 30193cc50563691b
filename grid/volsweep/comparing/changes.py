"""What went into the two sweeps, where it differs: the study, the data and the code."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from volsweep.outputs.result import Result
from volsweep.report.files import Files

_DEFAULTS = {"parameters": "newest"}
"""Keys that the files of earlier releases do not spell out."""
_OF_A_PANEL = ("days", "first_day", "last_day", "proxy")


def config_changes(a: Result, b: Result) -> pd.DataFrame | None:
    """By dotted key, with None for one that a study lacks. None if a folder has lost its study."""
    studies = []
    for result in (a, b):
        if not (study := Files(result).study()):
            return None
        own = f"{study.pop('out', None)}/"  # data that came as DataFrames is kept under it
        flat = _flattened(_DEFAULTS | study)
        studies.append(
            {
                key: value.replace(own, "OUT/") if isinstance(value, str) and value.startswith(own) else value
                for key, value in flat
            }
        )
    return _differences("key", *studies)


def code_changes(a: Result, b: Result) -> pd.DataFrame:
    """Versions of Python and the libraries. `code` is a digest of volsweep's own source."""
    return _differences("package", a.info["versions"], b.info["versions"])


def data_changes(a: Result, b: Result) -> pd.DataFrame:
    """A row for each asset and interval that one sweep lacks, or whose values differ in any way."""
    old, new = _panels(a), _panels(b)
    rows = [
        [*key, "added" if key not in old else "removed" if key not in new else "changed"]
        + [side.get(key, {}).get(name) for name in _OF_A_PANEL for side in (old, new)]
        for key in old | new
        if old.get(key, {}).get("hash") != new.get(key, {}).get("hash")
    ]
    columns = ["asset", "interval", "change", *(f"{name}_{side}" for name in _OF_A_PANEL for side in "ab")]
    return pd.DataFrame(rows, columns=columns).astype({"days_a": "Int64", "days_b": "Int64"})


def _panels(result: Result) -> dict[tuple[str, str | None], dict[Any, Any]]:
    """The table `quality` has a row for each panel of the manifest, in its order."""
    table = result.tables["quality"]
    quality = table.assign(days=table["days_in_sample"]).to_dict("records")
    return {(one["asset"], one["interval"]): row | one for one, row in zip(result.info["data"], quality, strict=True)}


def _flattened(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:  # in a grid, a bare value stands for a list of one
            yield f"{prefix}{name}", [value] if prefix == "grid." and not isinstance(value, list) else value


def _differences(label: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> pd.DataFrame:
    rows = [(key, old.get(key), new.get(key)) for key in {**old, **new} if old.get(key) != new.get(key)]
    return pd.DataFrame(rows, columns=[label, "a", "b"], dtype=object)
