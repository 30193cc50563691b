"""Whether a column is a variance or a volatility, daily or annualised, judged against the asset's own prices."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from volsweep.data.daily.series import Values
from volsweep.foundation.errors import InputError

AGREEMENT = 20
"""Two measures of one asset's variance, or its square, are within this factor of each other."""
FACTORS = {"decimal": 1e4, "percent": 1.0}
SCALE_WORDS = {
    "variance": "a day's variance",
    "volatility": "a daily volatility",
    "annualised": "an annualised volatility",
    "annualised_variance": "an annualised variance",
}
_CLOSE_FIT = 3
"""A variance that omits the night is seldom under a third of the close's, and hardly any is three times it."""


class Evidence(NamedTuple):
    """What an asset's prices say of each day's variance, in percent or in the units of a P&L."""

    returns: Values
    ranges: Values
    """Parkinson's variance."""
    days_per_year: float
    additive: bool


def as_variance(values: Values, scale: str, days_per_year: float) -> Values:
    """A negative volatility stays negative, to be counted as unusable."""
    if scale in ("volatility", "annualised"):
        values = values * np.abs(values)
    return values / days_per_year if scale.startswith("annualised") else values


def ratio_to_returns(variance: Values, returns: Values) -> float | None:
    """The variance over that of the daily returns, if there are enough that go both ways."""
    both = np.isfinite(returns) & (variance > 0)
    returns = returns[both]
    if len(returns) < 20 or min((returns > 0).mean(), (returns < 0).mean()) < 0.2:
        return None
    # The median of a squared normal is 0.455 of its variance. Medians shrug off a split or a bad price.
    return float(np.median(variance[both]) * 0.455 / np.median(returns[returns != 0] ** 2))


def refuse_other_scales(place: str, column: str, values: Values, units: str | None, evidence: Evidence) -> None:
    """`values` are about to be read as variances, in `units` if the user gave them."""
    fits = dict(_fits(values, evidence))
    if not fits:
        if re.search("vol(?!ume)", column.lower()) and np.median(values[values > 0]) > 0.004:
            raise InputError(
                f"{place}: column {column} is named like a volatility, and there are no prices to check it against. "
                "Say what it is with scale: annualised, volatility (a day's) or variance."
            )
        return
    ratio = min((r for (scale, u), r in fits.items() if scale == "variance" and units in (None, u)), key=_distance)
    power, error = _power(values, evidence)
    steep = power > 1.55 and power - 1 > 3 * error
    scales = ("volatility", "annualised") if steep else tuple(SCALE_WORDS)[1:]
    rivals = {key: _distance(r) for key, r in fits.items() if key[0] in scales}
    in_step = abs(power - 1) < 0.25 and 2 - power > 4 * error
    # A variance that omits the night can be several times too small. It still spreads twice as widely as its root.
    wide = np.log(values[values > 0]).std() > 0.48 and power - 1 < 2.5 * error
    if 1 / 8 < ratio < _CLOSE_FIT and (in_step or (wide and ratio < 1 / 2)):
        return
    if in_step:
        variances = {key: gap for key, gap in rivals.items() if key[0] == "annualised_variance"}
        rivals = variances if min(variances.values()) < np.log(2) else rivals
    scale, unit = min(rivals, key=rivals.__getitem__)
    likelier = power > 1.5 and power - 1 > 2 * error and rivals[scale, unit] < _distance(ratio) - np.log(1.5)
    if rivals[scale, unit] < np.log(_CLOSE_FIT) and (steep or likelier or _distance(ratio) > np.log(_CLOSE_FIT)):
        sign = (
            "the returns' variance rises with its square" if steep else f"it is {ratio:.2g} times that of the returns"
        )
        stated = "" if units in (None, unit) else f" and units: {unit}"
        raise InputError(
            f"{place}: column {column} looks like {SCALE_WORDS[scale]}. It must be a day's variance, not a volatility "
            f"and not annualised, but read so, {sign}. Set scale: {scale}{stated}. If it is a day's variance all the "
            f"same, set scale: variance{'' if units or 1 / AGREEMENT < ratio < AGREEMENT else ' and units'}."
        )


def best_scale(values: Values, evidence: Evidence) -> str | None:
    """The scale under which the values fit the prices, if there is one."""
    fits = dict(_fits(values, evidence))
    best = min(fits, key=lambda key: _distance(fits[key]), default=None)
    return best[0] if best and _distance(fits[best]) < np.log(_CLOSE_FIT) else None


def ratio_to_prices(variance: Values, evidence: Evidence) -> float | None:
    both = (variance > 0) & (evidence.ranges > 0)
    by_ranges = float(np.median(variance[both] / evidence.ranges[both])) if both.sum() >= 20 else None
    return ratio_to_returns(variance, evidence.returns) or by_ranges


def _fits(values: Values, evidence: Evidence) -> Iterator[tuple[tuple[str, str], float]]:
    """Under each scale and units, the variance over that of the returns."""
    for scale in SCALE_WORDS:
        if ratio := ratio_to_prices(as_variance(values, scale, evidence.days_per_year), evidence):
            for units, factor in FACTORS.items():
                yield (scale, units), ratio * (1 if evidence.additive else factor)


def _distance(ratio: float) -> float:
    return abs(float(np.log(ratio)))


def _power(values: Values, evidence: Evidence) -> tuple[float, float]:
    """The p for which the prices' variance goes as values ** p, and its standard error: 2 for a volatility.

    In percent a day's volatility and its variance are both near 1, so size cannot tell them apart. This is a gamma
    regression of the sizes of the moves on log values.
    """
    moves = np.sqrt(evidence.ranges) if (evidence.ranges > 0).sum() >= 20 else np.abs(evidence.returns)
    both = (moves > 0) & (values > 0)
    both &= moves < 25 * np.median(moves[both])
    moves, logs = moves[both], np.log(values[both])
    logs = logs.clip(*np.quantile(logs, [0.005, 0.995]))
    logs -= logs.mean()

    def residuals(power: float) -> Values:
        scaled = moves * np.exp(-power * logs / 2)
        return np.asarray(scaled / scaled.mean() - 1)

    if logs.std() < 1e-6:
        return 0.0, np.inf
    # The score falls as the power rises, so its root is read off a grid.
    powers = np.linspace(6, -2, 33)
    power = float(np.interp(0, [residuals(power) @ logs for power in powers], powers))
    return power, float(2 * np.linalg.norm(residuals(power) * logs) / (logs @ logs))
