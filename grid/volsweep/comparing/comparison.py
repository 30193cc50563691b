"""What `volsweep.compare` gives."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pandas as pd

from volsweep.comparing.changes import code_changes, config_changes, data_changes
from volsweep.comparing.differences import group_differences, joined
from volsweep.comparing.matching import matches, rank_changes, sides
from volsweep.evaluation.group import GroupKey
from volsweep.foundation.phrases import count
from volsweep.outputs.folder import CONFIG
from volsweep.outputs.result import Result

_MOST_THREADS = 8
"""Each holds one group of both sweeps."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    a: Result
    b: Result
    config: pd.DataFrame
    data: pd.DataFrame
    code: pd.DataFrame
    ranks: pd.DataFrame
    losses: pd.DataFrame
    notes: tuple[str, ...]
    """What could not be compared, and why."""

    def __repr__(self) -> str:
        return f"<volsweep comparison of {self.a.out} and {self.b.out}: config, data, code, ranks, losses, notes>"


def compared(a: Result, b: Result) -> Comparison:
    notes, tables = [], []
    if (config := config_changes(a, b)) is None:
        config = pd.DataFrame(columns=["key", "a", "b"])
        notes.append(f"The studies are not compared, since a folder has lost its {CONFIG}.")
    if a.info["target"] != b.info["target"]:
        notes.append(f"No ranks or losses are compared: A forecasts {a.info['target']}, and B {b.info['target']}.")
    else:
        old, new = sides(a), sides(b)
        matched = {key: found for key in new if key in old and (found := matches(old[key], new[key]))}
        losses = list(dict.fromkeys([*b.info["scoring"]["losses"], *a.info["scoring"]["losses"]]))

        def differences(key: GroupKey) -> pd.DataFrame:
            return group_differences(a, b, key, new[key], matched[key], losses)

        with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:
            tables = list(pool.map(differences, matched))
        for name, own in (("A", old), ("B", new)):
            if alone := len(own) - len(matched):
                notes.append(
                    f"Left out: {count(alone, 'comparison group')} of {name}, for which the other has no cells "
                    "of the same asset, horizon, quantile and sampling."
                )
        if not set(a.info["scoring"]["losses"]) & set(b.info["scoring"]["losses"]):
            notes.append("No ranks are compared: the sweeps share no loss.")
    table = joined(tables)
    if revised := table["asset"][table["outcomes_changed"] > 0].nunique():
        notes.append(f"Outcomes on common dates differ for {count(revised, 'asset')}. Both are scored against B's.")
    if apart := (table["status"][table["match"] == "winners"] == "no_common_dates").sum():
        notes.append(f"The sweeps score no common date in {count(apart // table['loss'].nunique(), 'group')}.")
    return Comparison(a, b, config, data_changes(a, b), code_changes(a, b), rank_changes(a, b), table, tuple(notes))
