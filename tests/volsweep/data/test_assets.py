import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from support.daily_files import bars, panel, panels, written
from volsweep.data.assets import resolve_assets, resolved_entries
from volsweep.data.loading import is_prepared, load_panels
from volsweep.data.reading.table import Table
from volsweep.foundation.errors import InputError

TABLES = {symbol: bars(40, seed).set_index("date") for seed, symbol in enumerate(["^GSPC", "EUR/USD", "../x", "<b>"])}
QUOTES = pd.Series(np.arange(40) + 10.0, TABLES["<b>"].index, name="VOL")
SIDE_BY_SIDE = pd.concat(TABLES, axis=1)

LAYOUTS = {
    "a column a symbol": (SIDE_BY_SIDE.xs("rv", axis=1, level=1).to_csv(), {"holds": "rv"}),
    "symbols over fields": (SIDE_BY_SIDE.to_csv(), {}),
    "fields over symbols": (SIDE_BY_SIDE.swaplevel(axis=1).to_csv(), {}),
    "prefixes": (SIDE_BY_SIDE.set_axis([".".join(pair) for pair in SIDE_BY_SIDE], axis=1).to_csv(), {}),
    "a measure by name": (SIDE_BY_SIDE.rename(columns={"rv": "mine"}).to_csv(), {"rv": "mine"}),
    "long": (pd.concat(TABLES, names=["Ticker"]).sort_index(level="date", sort_remaining=False).to_csv(), {}),
    "long under another name": (pd.concat(TABLES, names=["market"]).to_csv(), {"symbol_column": "market"}),
}


@pytest.mark.parametrize(("text", "options"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_file_of_many_symbols_is_parsed_once_into_many_assets(tmp_path, monkeypatch, text, options):
    passes, batches = [], Table.batches
    monkeypatch.setattr(Table, "batches", lambda table, *a, **k: passes.append(table.name) or batches(table, *a, **k))
    daily = {"path": written(tmp_path, text), **options}
    found = panels({"symbols": "all", "daily": daily, "implied": {"monthly": QUOTES}})
    assert set(found) == set(TABLES) and len(passes) == 2
    for symbol, table in TABLES.items():
        assert_array_equal(found[symbol]["rv"], 1e4 * table["rv"])
        assert_array_equal(found[symbol]["iv_monthly"], QUOTES)
    assert_array_equal(panel(daily | {"symbol": "EUR/USD"})["rv"], found["EUR/USD"]["rv"])
    with pytest.raises(InputError, match="symbols: all"):
        panel(daily)


def test_tickers_that_are_also_words_or_numbers_stay_tickers(tmp_path):
    closes = SIDE_BY_SIDE.xs("close", axis=1, level=1).set_axis(["LOW", "OPEN", "7203", "T"], axis=1)
    entry = {"symbols": ["LOW", 7203], "daily": written(tmp_path, closes.to_csv())}
    found = panels(entry, target="var_es")
    assert_array_equal([found["LOW"]["close"], found["7203"]["close"]], closes[["LOW", "7203"]].T)


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "data [new]"
    for symbol, table in zip(["aa", "b_b"], TABLES.values(), strict=False):
        written(folder, table.to_csv(), f"{symbol}_daily.csv")
    written(folder, QUOTES.to_csv(), "iv/aa.csv")
    return folder


@pytest.mark.parametrize("entry", [{"daily": "{symbol}_daily.csv"}, {"daily": "*_daily.csv", "symbols": "all"}])
@pytest.mark.parametrize("implied", ["iv/{symbol}.csv", {"by_symbol": {"aa": "iv/aa.csv"}}])
def test_a_glob_gives_an_asset_a_file_and_reruns_from_anywhere(folder, entry, implied):
    entry = entry | {"implied": {"monthly": implied}}
    for found in (panels(entry, folder), panels(resolved_entries({"a": entry}, folder, None)["a"], Path("/"))):
        assert {name: result.implied for name, result in found.items()} == {"aa": ("iv_monthly",), "b_b": ()}
        assert_array_equal(found["b_b"]["close"], TABLES["EUR/USD"]["close"])


def test_a_wide_implied_file_is_matched_by_symbol(folder):
    found = panels(
        {"daily": "{symbol}_daily.csv", "implied": {"monthly": pd.DataFrame({"b_b": QUOTES, "c": 5.0})}}, folder
    )
    assert not found["aa"].implied and found["b_b"]["iv_monthly"].tolist() == QUOTES.tolist()


def test_entries_that_share_symbols_are_told_apart_by_their_names(folder):
    entry = {"daily": "{symbol}_daily.csv"}
    with pytest.raises(InputError, match="two assets named aa"):
        resolve_assets({"x": entry, "y": entry}, folder)
    assert [a.name for a in resolve_assets({"x": entry, "{symbol} 2": entry}, folder)] == ["aa", "b_b", "aa 2", "b_b 2"]


def test_intraday_globs_and_long_files_expand_too(tmp_path):
    rows = "time,symbol,price\n2021-01-04T10:00Z,{0},1\n2021-01-04T10:05Z,{1},2\n"
    for name in ("A/1.csv", "A/2.csv", "B/1.csv"):
        written(tmp_path, rows.format("X", "X"), name)
    first, second = resolve_assets({"fx": {"intraday": "{symbol}/*.csv"}}, tmp_path)
    assert (first.name, second.name, first.size, first.intraday) == ("A", "B", 2 * second.size, True)
    assert not is_prepared(first, [None], tmp_path / "cache")
    long = resolve_assets({"fx": {"symbols": "all", "intraday": written(tmp_path, rows.format("X", "Y"))}}, tmp_path)
    assert [(asset.name, asset.intraday_entry.symbol) for asset in long] == [("X", "X"), ("Y", "Y")]


def test_a_daily_asset_travels_without_its_file(folder):
    (asset,) = resolve_assets({"<b>": {"daily": "aa_daily.csv"}}, folder)
    (folder / "aa_daily.csv").unlink()
    assert is_prepared(asset, [None], None) and len(load_panels(pickle.loads(pickle.dumps(asset)))[0]) == 40


def test_dataframes_are_kept_for_the_resolved_config(tmp_path):
    def keep(frame):
        return written(tmp_path, frame.to_parquet(), f"{frame.columns[0]}.parquet")

    entry = {"daily": [{"path": TABLES["<b>"], "units": "decimal"}], "implied": {"monthly": QUOTES}}
    before, after = panels(entry)["a"], panels(resolved_entries({"a": entry}, tmp_path, keep)["a"])["a"]
    np.testing.assert_equal((after.dates, dict(after.columns)), (before.dates, dict(before.columns)))


def test_the_data_that_arch_ships():
    from arch.data import sp500, vix

    result = panel("arch:sp500", implied={"monthly": "arch:vix"})
    assert_array_equal(result.dates, sp500.load().index)
    np.testing.assert_allclose(result["close"], sp500.load()["Close"])
    assert result["iv_monthly"][-1] == vix.load().loc["2018-12-31", "vix"]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("aa_daily.csv", "say what kind of data"),
        ({}, "needs a daily, an intraday or an implied source"),
        ({"dayly": "x"}, "assets.a.dayly: unknown key. Did you mean daily"),
        (
            {"daily": {"path": "aa_daily.csv", "unit": "decimal"}},
            "assets.a.daily.unit: unknown key. Did you mean units",
        ),
        ({"daily": {"rv": "x"}}, "assets.a.daily.path: this key is required"),
        ({"daily": "aa_dayly.csv"}, "no such file. Did you mean aa_daily.csv"),
        ({"daily": "*.parquet"}, "no file matches"),
        ({"daily": "iv"}, "folder"),
        ({"daily": 5}, "should be a path or a DataFrame"),
        ({"daily": "arch:sp50"}, "Did you mean arch:sp500"),
        ({"daily": "*_daily.csv"}, r"conflicts with .* write \{symbol\} in the path"),
        ({"daily": {"path": "aa_daily.csv", "rv": "rv5"}}, "rv: there is no column rv5. Did you mean rv"),
        ({"daily": {"path": "aa_daily.csv", "symbol": True}}, "Put the name in quotes"),
        ({"daily": "{symbol}_daily.csv", "symbols": ["aaa"]}, "no symbol aaa. Did you mean aa"),
        ({"daily": "aa_daily.csv", "symbols": "all"}, "no symbols were found"),
        ({"daily": "aa_daily.csv", "implied": "iv/aa.csv"}, "name the maturity"),
        ({"daily": "aa_daily.csv", "implied": {"month": "iv/aa.csv"}}, "Did you mean monthly"),
    ],
)
def test_a_bad_entry_is_named(folder, entry, cause):
    with pytest.raises(InputError, match=cause):
        panels(entry, folder)
