"""Which columns of a forecast file hold the forecasts, and the level that a name such as `var_99` states."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from volsweep.foundation.errors import InputError, suggestion

_VAR = r"var|valueatrisk"
_ES = r"es|cvar|expectedshortfall"
_OUTCOME = r"pnl|pl|ret|returns?"
_CONFIDENCE = {"90": 0.1, "95": 0.05, "975": 0.025, "99": 0.01, "995": 0.005, "999": 0.001}


class Columns(NamedTuple):
    forecast: str
    es: str | None
    quantile: float | None
    """The left tail's, where the forecast's name holds a confidence level."""


def plain(name: object) -> str:
    return str(name).strip().lower()


def forecast_columns(numbers: Sequence[str], column: str | None, es: str | None, key: str) -> list[Columns]:
    """One entry, or one for each level of a file such as `var_99, var_975, es_975`.

    `es` is the ES column, `auto` to find it by its name, or None to take none.
    """
    if column is None:
        usual = [name for name in numbers if plain(name) == "forecast"] or _named(_VAR, numbers, None)[:1]
        at_levels = [name for name in numbers if _level(_VAR, name)]
        lone = list(numbers) if len(numbers) == 1 and not _named(_OUTCOME, numbers, None) else []
        if not (chosen := usual or at_levels or lone):
            choice = f"Name one of: {', '.join(numbers)}." if numbers else "The file has no column of numbers."
            raise InputError(f"{key}.column: no column is named as a forecast or a VaR. {choice}")
    else:
        chosen = [_found(column, numbers, key)]
    levels = [_level(_VAR, name) for name in chosen]
    if len(set(levels)) < len(levels) or (len(chosen) > 1 and es not in ("auto", None)):
        raise InputError(f"{key}.column: the file has several VaR columns. Name one of: {', '.join(chosen)}.")
    if es != "auto":
        found = es and _found(es, numbers, key, "es")
        return [Columns(name, found, level) for name, level in zip(chosen, levels, strict=True)]
    others = [name for name in numbers if name not in chosen]
    unlevelled = _named(_ES, others, None) if len(chosen) == 1 else []
    return [
        Columns(name, next(iter(_named(_ES, others, level) + unlevelled), None), level)
        for name, level in zip(chosen, levels, strict=True)
    ]


def _found(name: str, numbers: Sequence[str], key: str, option: str = "column") -> str:
    for candidate in numbers:
        if plain(candidate) == plain(name):
            return candidate
    raise InputError(f"{key}.{option}: there is no column of numbers {name}. {suggestion(name, numbers)}")


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", plain(name))


def _named(measure: str, names: Sequence[str], level: float | None) -> list[str]:
    if level is None:
        return [name for name in names if re.fullmatch(measure, _letters(name))]
    return [name for name in names if _level(measure, name) == level]


def _level(measure: str, name: str) -> float | None:
    """0.01 for `var_99`, `VaR 99%`, `99% VaR`, `var_0.99` and `var_99_1d`."""
    digits = "|".join(_CONFIDENCE)
    found = re.fullmatch(rf"(?:1d)?(?:(?:{measure})(?:1d)?0?({digits})|({digits})(?:{measure}))(?:1d)?", _letters(name))
    return _CONFIDENCE[found[1] or found[2]] if found else None
