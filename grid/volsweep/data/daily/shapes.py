"""What a column's values look like, whatever it is called."""

import numpy as np

from volsweep.data.daily.series import Values

FEW = 10
_PRICE_STEP = 0.2
"""No price moves by this much, in logs, on most days. A realized variance moves by about twice as much."""
LARGEST_PERCENT = 20
"""No usual day's return is this large."""


def known(values: Values) -> Values:
    return values[~np.isnan(values)]


def usual_size(values: Values) -> float:
    """The median size of the values that are not zero."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else 0.0


def roughness(values: Values) -> float:
    """Von Neumann's ratio: near 2 for independent changes and near 0 for their running total."""
    values = known(values)
    if len(values) < FEW or values.min() == values.max():
        return np.nan
    return float(np.mean(np.diff(values) ** 2) / np.var(values))


def could_be_prices(values: Values) -> bool:
    values = known(values)
    positive = values[values > 0]
    if len(values) < FEW:
        return True
    return len(positive) > 0.8 * len(values) and bool(np.median(np.abs(np.diff(np.log(positive)))) < _PRICE_STEP)


def is_two_sided(values: Values) -> bool:
    rises, falls = int((values > 0).sum()), int((values < 0).sum())
    return min(rises, falls) >= max(1, 0.1 * (rises + falls))


def gross_unit(values: Values) -> float | None:
    """1 or 100, if the values scatter about it as 1 + r does."""
    values = known(values)
    if len(values) and not roughness(values) < 1:
        for unit in (1.0, 100.0):
            if abs(np.median(values) / unit - 1) < 0.05 and (len(values) < FEW or is_two_sided(values - unit)):
                return unit
    return None


def is_surely_gross(values: Values) -> bool:
    """A pegged price scatters about 1 too, but more narrowly, and it remembers yesterday."""
    values = known(values)
    return len(values) >= 30 and gross_unit(values) == 1 and roughness(values) > 1.4 and usual_size(values - 1) > 1e-3


def could_be_changes(values: Values) -> bool:
    """Whether a column named RET or PNL is more likely that than the price of a stock with such a ticker."""
    values = known(values)
    return bool(len(values)) and bool(values.min() <= 0 or values.max() < 0.2 or gross_unit(values))


def likely_content(values: Values) -> str:
    """The value of `holds` that would read them."""
    if is_two_sided(values) or np.nanmax(values, initial=0) <= 0:
        return "returns" if usual_size(values) < LARGEST_PERCENT and not roughness(values) < 0.5 else "pnl"
    return "close" if could_be_prices(values) else "rv"


def rounding(values: Values) -> Values:
    """The most by which each value was rounded, be it to a number of decimals or of significant digits."""
    sizes = np.abs(values)
    leading = 10 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1e-12)))

    def step(scaled: Values) -> float:
        scaled = known(scaled)
        steps = (10.0**-digits for digits in range(9))
        return next((size for size in steps if (np.abs(scaled / size - np.round(scaled / size)) < 1e-4).all()), 0.0)

    return np.asarray(np.maximum(step(sizes), step(sizes / leading) * leading) / 2)
