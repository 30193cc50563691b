"""Keeping apart the securities of a file that has a row for each of them and each day."""

from collections.abc import Callable

import polars as pl

from volsweep.data.reading.fields import listed
from volsweep.data.reading.table import Table
from volsweep.foundation.errors import InputError


def by_security(rows: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    """CRSP's tickers change, pass to other firms and serve several classes of share. Its PERMNO does not."""
    pairs = rows.select("permno", "symbol").unique()
    if rows["permno"].null_count() or len(pairs) == pairs["permno"].n_unique() == pairs["symbol"].n_unique():
        return rows
    ticker = pl.col("symbol").replace("", None).sort_by("date").drop_nulls().last()
    names = (
        rows.group_by("permno")
        .agg(ticker)
        .with_columns(
            symbol=pl.when(pl.col("symbol").is_null())
            .then("permno")
            .when(pl.col("symbol").is_duplicated())
            .then(pl.col("symbol") + " " + pl.col("permno"))
            .otherwise("symbol")
        )
    )
    notes.append("each PERMNO is one symbol, named by its last ticker (symbol_column overrides)")
    return rows.with_columns(symbol=pl.col("permno").replace_strict(names["permno"], names["symbol"]))


def refuse_unnamed_symbols(table: Table, rows: pl.DataFrame, also: Callable[[], str]) -> None:
    """Where days recur and one column tells their rows apart, name that column before anything else is suggested."""
    distinct = rows.drop("line").n_unique() if rows["date"].n_unique() < 0.9 * len(rows) else 0
    if rows["date"].n_unique() >= 0.9 * distinct:
        return
    sample = table.cells.sample
    few = [column for column in table.columns if len(set(sample[column])) <= len(sample[column]) / 2]
    whole = [c for c in table.columns if c not in table.numeric or all(map(str.isdigit, sample[c]))]
    candidates = {str(place): column for place, column in enumerate(list(dict.fromkeys(few + whole))[:20])}
    if not candidates:
        return
    texts = pl.concat(table.batches({}, candidates)).with_columns(date=rows["date"])
    counts = {key: texts[key].n_unique() for key in candidates if texts.n_unique(["date", key]) >= 0.99 * distinct}
    key = min(counts, key=counts.__getitem__, default=None)
    if key is not None and counts[key] <= len(rows) / 3:
        symbols = listed(texts[key].drop_nulls().unique(maintain_order=True).to_list(), 5)
        raise InputError(
            f"{table.name}: it has several rows a day, one for each {candidates[key]} ({symbols}). Set symbol_column: "
            f"{candidates[key]}, and choose one with symbol or make each an asset with symbols: all.{also()}"
        )
