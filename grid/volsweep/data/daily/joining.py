"""Several series of one asset as one set of columns."""

from collections.abc import Collection, Sequence

import numpy as np

from volsweep.data.daily.series import CHANGES, Series, Values, on_dates
from volsweep.data.dates import Dates
from volsweep.data.reading.names import FIELDS, PRICES, VARIANCES
from volsweep.data.reading.paths import SYMBOL
from volsweep.foundation.errors import InputError

_SAME = 1e-9


def join_series(parts: Sequence[Series], conflicts: str | None = None, unchecked: Collection[str] = ()) -> Series:
    """Every date of every part. Parts may continue each other, or give different columns.

    They may disagree on the `unchecked` columns, which are not yet in the same units.
    """
    dates = np.unique(np.concatenate([part.dates for part in parts]))
    joined = Series(", ".join(dict.fromkeys(part.name for part in parts)), dates, {})
    for part in parts:
        joined.counts.update(part.counts)
        joined.notes += part.notes
        joined.sources = part.sources | joined.sources
        joined.chosen |= part.chosen & set(part.columns)
        joined.convention = joined.convention or part.convention
        joined.additive |= part.additive
        joined.units_given |= part.units_given
    for name in dict.fromkeys(name for part in parts for name in part.columns):
        having = [part for part in parts if name in part.columns]
        leading = name in CHANGES.values() and not any("close" in part.columns for part in having)
        if name not in unchecked and (name in FIELDS or leading or any(name in part.chosen for part in having)):
            joined.columns[name] = _merged(name, _unrivalled(name, having, joined.notes), dates, conflicts)
        else:
            joined.columns[name] = _merged(name, having, dates, conflicts or "first")
    shared = sum(len(part.dates) for part in parts) - len(dates)
    if shared and len({frozenset(part.sources) for part in parts}) == 1:
        joined.counts["duplicate_rows"] += shared
        joined.notes.append(f"{shared:,} rows repeat a day of another file, and count once.")
    return joined


def _unrivalled(name: str, parts: Sequence[Series], notes: list[str]) -> list[Series]:
    """A named column beats a recognised one, and a file of prices beats the prices in a file of measures."""

    def rank(part: Series) -> tuple[bool, bool]:
        return name in part.chosen, name in PRICES and not set(part.columns) & set(VARIANCES)

    kept = []
    for part in parts:
        better = (other for other in parts if rank(other) > rank(part))
        rival = next((o for o in better if o.dates[0] <= part.dates[-1] and part.dates[0] <= o.dates[-1]), None)
        if rival is None:
            kept.append(part)
        else:
            notes.append(f"{name} is taken from {rival.name}, not from {part.name}.")
    return kept


def _merged(name: str, parts: Sequence[Series], dates: Dates, conflicts: str | None) -> Values:
    merged = np.full(len(dates), np.nan)
    for part in reversed(parts) if conflicts == "last" else parts:
        rows, values = np.searchsorted(dates, part.dates), part.columns[name]
        clashes = np.flatnonzero(np.abs(merged[rows] - values) > _SAME * np.abs(values))
        if len(clashes) and conflicts is None:
            row = clashes[0]
            day = part.dates[row : row + 1]
            other = next(o for o in parts if not np.isnan(on_dates(day, o.dates, o.columns[name])[0]))
            way = "Mend the row, or set conflicts: first or last."
            if len(clashes) > max(2, np.isfinite(merged[rows] + values).sum() / 2):
                # Keeping either file's rows would splice two series into one.
                way = f"The files differ on most days. If they are different symbols, write {SYMBOL} in the path. "
                way += (
                    f"Otherwise name the column in the file to use, as {'column' if name[0] == ' ' else name}: COLUMN."
                )
            raise InputError(
                f"{part.place(row)}: {name.strip()} on {day[0]} conflicts with {other.name} ({values[row]:g} against "
                f"{merged[rows[row]]:g}). {way}"
            )
        merged[rows] = np.where(np.isnan(merged[rows]), values, merged[rows])
    return merged
