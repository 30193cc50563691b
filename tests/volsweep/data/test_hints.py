"""Old dates, vendors' names for many stocks, and ways out that work."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support.daily_files import bars, panel, panels, parsed, written
from volsweep import cli
from volsweep.foundation.errors import InputError

STOCKS = {"000991": bars(40, 1).drop(columns="rv"), "600992": bars(40, 2).drop(columns="rv")}
LONG = pd.concat(STOCKS, names=["Stkcd"]).reset_index(0).reset_index(drop=True)


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("start", ["1928-01-03", "1969-12-01", "1970-08-03", "1973-02-01"])
@pytest.mark.parametrize("route", ["file", "newest first", "DataFrame"])
def test_old_epochs(tmp_path, route, start, unit):
    table = bars(60, start=start).drop(columns="rv")
    epochs = (table["date"] + pd.Timedelta("14h30min")).dt.as_unit(unit).astype("int64")
    old = table.assign(date=epochs, volume=150_000_000 + 7 * table.index).rename(columns={"date": "time"})
    result = panel(old if route == "DataFrame" else written(tmp_path, old if route == "file" else old[::-1]))
    assert_array_equal(result.dates, table["date"])


def test_a_stray_zero_is_no_date(tmp_path):
    table = bars()
    epochs = table["date"].dt.as_unit("s").astype("int64").where(table.index != 30, 0)
    with pytest.raises(InputError, match="line 32"):
        panel(written(tmp_path, table.assign(date=epochs)))


def test_csmar(tmp_path):
    names = {"date": "Trddt", "open": "Opnprc", "high": "Hiprc", "low": "Loprc", "close": "Clsprc"}
    path = written(tmp_path, LONG.rename(columns=names).to_csv(sep="\t", index=False).encode("utf-16"))
    assets = panels({"symbols": "all", "daily": path})
    assert list(assets) == list(STOCKS)
    for code, table in STOCKS.items():
        assert_array_equal([assets[code][price] for price in ("open", "close")], table[["open", "close"]].T)
    assert_array_equal(panel({"path": path, "symbol": 991})["close"], STOCKS["000991"]["close"])
    assert_allclose(parsed(path, symbols="all")["close"], LONG["close"])


@pytest.mark.parametrize("order", [["Stkcd", "date"], ["date", "Stkcd"]])
def test_an_unknown_column_of_symbols_is_named_in_the_first_refusal(order):
    table = LONG.sort_values(order).set_axis(["firm", "date", "p1", "p2", "p3", "p4"], axis=1)
    for entry in ({"daily": table}, {"daily": table, "symbols": "all"}, {"daily": {"path": table, "column": "p4"}}):
        with pytest.raises(InputError, match="Set symbol_column: firm.*symbols: all") as refusal:
            panels(entry)
        assert "conflicts" not in str(refusal.value)
        assert ("Choose one with column" in str(refusal.value)) == (entry["daily"] is table)
    assets = panels({"symbols": "all", "daily": {"path": table, "symbol_column": "firm", "column": "p4"}})
    assert list(assets) == list(STOCKS)


def test_conflicts_is_not_offered_where_it_would_splice_symbols():
    for daily in (LONG.drop(columns="Stkcd"), list(STOCKS.values())):
        with pytest.raises(InputError, match="different symbols") as refusal:
            panel(daily)
        assert "conflicts:" not in str(refusal.value)


def test_the_hint_for_a_wide_file_of_variances_works():
    wide = pd.DataFrame({name: bars(40, seed).set_index("date")["rv"] for seed, name in enumerate("AB")})
    with pytest.raises(InputError, match="with column, or .* symbols: all.*holds: rv"):
        panel(wide)
    assert_allclose(panel({"path": wide, "column": "B", "holds": "rv"})["rv"], 1e4 * wide["B"])


@pytest.mark.parametrize("text", ["Date,Close\n", "A title\n\ndate;open;close\r\n\r\n", "caldt\tvwretd", ",A,B\n"])
def test_a_header_without_rows_says_so(tmp_path, text):
    with pytest.raises(InputError, match="a header but no rows"):
        panel(written(tmp_path, text))


def test_inspect_says_the_same_with_csv_on_stderr(tmp_path, capsys):
    table = bars()
    path = written(tmp_path, table[["date"]].assign(x=table["rv"]).iloc[[0, *range(60)]])
    assert cli.main(["inspect", str(path)]) == 0
    notes = [line[12:] for line in capsys.readouterr().out.splitlines() if line.startswith("  note")]
    assert cli.main(["inspect", str(path), "--csv"]) == 0
    printed = capsys.readouterr()
    assert [line.removeprefix(f"{path}: ") for line in printed.err.splitlines()] == notes and len(notes) == 2
    assert printed.out.splitlines()[0] == "date,value" and len(printed.out.splitlines()) == 61
