"""The class that a user's own model derives from."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd


class Model:
    """A forecasting model of your own. Write `forecast`, or `forecast_all` if it can do every origin at once.

    The data has a row for each trading day, indexed by date, and the columns of a clean daily file in the units of the
    outputs. A forecast is a variance in percent squared a day, a pair (VaR, ES) in signed percent, or an index level.
    `settings` holds the cell's `horizon`, its `quantile` or `aggregate`, and each of `options`.
    """

    target: ClassVar[str] = "variance"
    inputs: ClassVar[tuple[str, ...]] = ()
    """The columns that it needs, beside the target's own. An asset that lacks one is skipped."""
    options: ClassVar[Mapping[str, Any]] = {}
    """Defaults by name. Each is an axis that a grid can sweep. With `window`, forecasts start after that many days."""

    def forecast(self, history: pd.DataFrame, settings: Mapping[str, Any]) -> Any:
        """The forecast from the last day of `history`, which holds every day up to that origin, or None for none."""
        raise NotImplementedError

    def forecast_all(self, data: pd.DataFrame, settings: Mapping[str, Any]) -> Any:
        """A forecast for each row of `data` as the origin, NaN where there is none; for `var_es`, a pair of such.

        This sees later days, so put the model through `volsweep.check_no_look_ahead`.
        """
        raise NotImplementedError
