import numpy as np
import pandas as pd
import pytest

from support.markets import frame_of, measured


@pytest.fixture(scope="module")
def euro(shared):
    return frame_of(measured(shared / "data/intraday/EURUSD_H4.csv", day_end="16:00"))


def test_four_hour_bars_keep_nearly_every_weekday(euro):
    assert euro.index.day_of_week.max() == 4
    assert len(euro) > 0.995 * len(pd.bdate_range(euro.index[0], euro.index[-1]))
    assert euro.drop(columns="tq").notna().all(axis=None)


@pytest.mark.parametrize("month", ["201703", "202103"])
def test_histdata_closes_match_another_vendors_utc_bars(shared, euro, month):
    path = shared / f"data/intraday/DAT_ASCII_EURUSD_M1_{month}.csv"

    def largest_gap(timezone):
        finished = frame_of(measured(path, timezone=timezone, day_end="16:00 UTC"))[:-1]
        return (finished.close - euro.close).abs().max()

    assert largest_gap(None) < 1e-4 < 1e-3 < largest_gap("UTC-5")


def test_the_day_on_which_the_swiss_franc_was_unpegged_is_kept_whole(shared):
    path = shared / "data/intraday/USDCHF_H1.csv.gz"
    days = frame_of(measured(path, timezone="America/New_York+7", day_end="16:00 UTC"))
    closes = pd.read_csv(path, index_col=0, parse_dates=True).close["2015-01-14 17:00":"2015-01-15 17:00"]
    assert days.rv.idxmax() == pd.Timestamp("2015-01-15")
    assert days.rv.max() == pytest.approx(np.sum((100 * np.diff(np.log(closes))) ** 2))


def test_dukascopy_filler_leaves_five_days_a_week(shared):
    panel = measured(shared / "data/intraday/GBPUSD_dukascopy_M1_BID_202504.csv", timezone=None, day_end="16:00")
    np.testing.assert_array_equal(panel.dates, pd.bdate_range("2025-04-01", "2025-04-30"))
    assert panel["n_returns"].max() == 288


@pytest.mark.parametrize(
    ("file", "keys", "days"),
    [
        ("ticks/sampleQDataRaw.csv.gz", {"session": "09:30-16:00 America/New_York"}, 2),
        ("intraday/sampleOneMinuteData.csv", {"session": "09:30-16:00", "column": "STOCK"}, 22),
    ],
)
def test_exchange_hours_give_78_returns(shared, file, keys, days):
    assert measured(shared / "data" / file, timezone=None, **keys)["n_returns"].tolist() == [78] * days
