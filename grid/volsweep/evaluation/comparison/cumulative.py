"""Running sums of loss differences, which show when a gain was made."""

import numpy as np
import pandas as pd

from volsweep.evaluation.group import Group
from volsweep.evaluation.losses import LOSSES, daily_losses, scored_by
from volsweep.evaluation.pairs import Paired
from volsweep.evaluation.rivals import change_in_percent
from volsweep.evaluation.scoring import Scoring
from volsweep.foundation.errors import InputError

MOST_ROWS = 4_000_000
"""For one group, so that a worker's memory holds the table."""


class CumulativeLosses(Paired):
    targets = tuple(LOSSES)

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        pairs = self.chosen_pairs(group, scoring)
        count, days = len(pairs.cells), len(group.origins)
        if not count:
            return {}
        if (rows := count * days * len(scoring.losses)) > MOST_ROWS:
            raise InputError(
                f"evaluate.analyses.cumulative_losses: {count:,} pairs make {rows:,} rows for one group, above the "
                f"limit of {MOST_ROWS:,}. Name fewer under pairs."
            )
        labels = pd.DataFrame(pairs.labels(group)).take(np.repeat(np.arange(count), days))
        dates = np.tile(group.target_dates(), count)
        tables = []
        for loss in scoring.losses:
            daily = daily_losses(group, loss)
            total = np.sqrt(daily.cumsum(axis=1)) if loss == "rmse" else daily.cumsum(axis=1)
            columns = {
                "loss": loss,
                "date": dates,
                "gain": np.cumsum(daily[pairs.rivals] - daily[pairs.cells], axis=1).ravel(),
                "change_pct": change_in_percent(total[pairs.cells], total[pairs.rivals]).ravel(),
                "look_ahead": np.repeat(~group.ranked[pairs.cells], days),
            }
            table, scored = labels.assign(**columns), scored_by(group, loss)
            tables.append(table if scored.all() else table[np.repeat(scored[pairs.cells] & scored[pairs.rivals], days)])
        return {"cumulative_losses": pd.concat(tables, ignore_index=True)}
