"""Whether 03/04/2019 is in March or in April."""

from collections.abc import Iterable

import polars as pl

from volsweep.data.reading.stamps import StampReader

_OPEN_DATE = r"(?:^|[^\d:./-])(\d{1,2}(?:[-/ ]|\. ?)\d{1,2}(?:[-/ ]|\. ?)(?:\d{4}|\d\d))"
_JUMPIER = 10


def possible_orders(batches: Iterable[pl.Series]) -> list[str]:
    """The orders that read the most dates. Batches are drawn only until one order is left."""
    orders = ["dmy", "mdy", "ymd"]
    days = pl.Series(dtype=pl.String)
    for cells in batches:
        new = cells.str.extract(_OPEN_DATE).drop_nulls()
        days = pl.concat([days, new.alias(days.name)]).unique(maintain_order=True)
        times = {order: StampReader(order=order).parse(days)["time"].drop_nulls() for order in orders}
        most = max(map(len, times.values()))
        orders = [order for order in orders if len(times[order]) == most]
        if "ymd" in orders and len(orders) > 1:
            orders = _by_continuity(orders, times)
        if len(orders) == 1:
            break
    return orders


def _by_continuity(orders: list[str], times: dict[str, pl.Series]) -> list[str]:
    """With two-digit years, taking the day for the year makes every row leap by a year."""
    travel = {order: times[order].diff().dt.total_days().abs().sum() for order in orders}
    year_last = min(distance for order, distance in travel.items() if order != "ymd")
    if travel["ymd"] > _JUMPIER * year_last:
        return [order for order in orders if order != "ymd"]
    return ["ymd"] if year_last > _JUMPIER * travel["ymd"] else orders
