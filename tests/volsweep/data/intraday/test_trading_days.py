import numpy as np
import pandas as pd
import pytest

from support.markets import (
    NEW_YORK,
    assert_same_days,
    bars,
    currency_hours,
    every,
    exchange_hours,
    frame_of,
    measured,
    quotes,
    told,
    write,
)
from support.realized_oracle import plain_measures
from volsweep.foundation.errors import InputError

SESSION = "09:30-16:00 America/New_York"


def returns_of(*prices):
    return 100 * np.diff(np.log(np.hstack(prices)))


@pytest.fixture(scope="module")
def currency():
    return bars(currency_hours(every("5min", "2021-03-01 16:00", "2021-03-19 16:00")))


@pytest.fixture
def of(tmp_path):
    return lambda table, **keys: measured(write(tmp_path / "prices.csv", table), **keys)


def test_monday_runs_from_fridays_end_and_holds_the_weekends_return(of, currency):
    days = frame_of(of(currency, day_end="16:00"))
    assert days.index.equals(pd.bdate_range("2021-03-02", "2021-03-19"))
    monday = currency["2021-03-05 16:00":"2021-03-08 15:55"]
    expected = plain_measures(returns_of(currency.close["2021-03-05 15:55"], monday.close))
    expected |= {"open": monday.open.iloc[0], "high": monday.high.max(), "low": monday.low.min(), "n_returns": 288}
    assert days.loc["2021-03-08", list(expected)].to_dict() == pytest.approx(expected, rel=1e-9)
    assert days.rv.sum() == pytest.approx(np.sum(returns_of(currency.open.iloc[0], currency.close) ** 2))


@pytest.mark.parametrize("volume", [0, 1, None])
@pytest.mark.parametrize("day_end", ["16:00", "24:00"])
def test_weekend_filler_changes_nothing(of, currency, volume, day_end):
    filled = currency.reindex(every("5min", "2021-03-01 16:00", "2021-03-19 16:00"))
    filled = filled.apply(
        lambda column: column.fillna(volume or 0 if column.name == "volume" else filled.close.ffill())
    )
    panel = of(filled.drop(columns=[] if volume is not None else "volume").rename_axis("time"), day_end=day_end)
    assert_same_days(panel, of(currency, day_end=day_end))
    assert panel.quality["removed_filler_bars"] == len(filled) - len(currency)


def test_a_short_lull_is_not_filler(of, currency):
    quiet = currency.copy()
    quiet.iloc[400:405] = [quiet.close.iloc[399]] * 4 + [0]
    assert of(quiet, day_end="16:00")["n_returns"][1] == 288


def test_a_seven_day_market_keeps_its_weekends_unless_told(of):
    table = bars(every("1h", "2021-03-01", "2021-03-16"))
    panel = of(table)
    assert panel["n_returns"].tolist() == [24] * 15 and told(panel, "2 weekends, kept")
    assert of(table, weekends="fold")["n_returns"].tolist() == [24] * 5 + [72, 24, 24, 24, 24, 72]
    weekdays = of(table, weekends="drop")
    assert_same_days(weekdays, panel.take(np.is_busday(panel.dates)))
    assert weekdays.quality["weekend_days_dropped"] == 4


def test_a_day_under_half_the_usual_count_is_dropped_and_counted(of, currency):
    holed = currency.drop(currency["2021-03-10 02:00":"2021-03-10 15:55"].index)
    holed = holed.drop(currency["2021-03-17 02:00":"2021-03-17 11:55"].index)
    panel = of(holed, day_end="16:00")
    assert "2021-03-10" not in frame_of(panel).index and frame_of(panel).n_returns["2021-03-17"] == 168
    counted = {key: panel.quality[key] for key in ("days_dropped", "missing_weekdays", "empty_intervals")}
    assert counted == {"days_dropped": 1, "missing_weekdays": 1, "empty_intervals": 120}
    assert told(panel, "2021-03-10")
    assert of(holed, day_end="16:00", min_returns=264).quality["days_dropped"] == 2
    assert of(holed, day_end="16:00", min_returns=0).quality["days_dropped"] == 0
    with pytest.raises(InputError, match="Lower min_returns"):
        of(holed, min_returns=1000)


def test_no_return_spans_a_missing_fortnight(of, currency):
    later = currency["2021-03-16 16:00":] * 2
    panel = of(pd.concat([currency[:"2021-03-03 15:55"], later]), day_end="16:00")
    assert panel["rv"].max() < 5 and panel.quality["breaks"] == 1


def test_a_change_of_units_is_pointed_out(of, currency):
    assert told(of(pd.concat([currency[:900], currency[900:] * 100])), "change of units")


@pytest.mark.parametrize("cut", ["2021-03-09 15:55", "2021-03-12 15:55", "2021-03-14 23:00", "2021-03-17 03:00"])
def test_later_rows_leave_finished_days_alone(of, currency, cut):
    early = of(currency[:cut], day_end="16:00")
    assert len(early) >= 6
    assert_same_days(early, of(currency, day_end="16:00").take(slice(len(early))))


def test_a_bar_that_straddles_the_days_end_belongs_to_the_next_day(of):
    table = bars(every("4h", "2021-03-01 01:00", "2021-03-05"))
    panel = of(table, day_end="16:00")
    assert frame_of(panel).close["2021-03-02"] == table.close["2021-03-02 09:00"] and told(panel, "straddles")


@pytest.mark.parametrize(("start", "end"), [("2021-03-11", "2021-03-17"), ("2021-11-04", "2021-11-10")])
@pytest.mark.parametrize("hours", [exchange_hours, lambda times: times[times.day_of_week < 5]])
def test_new_york_has_78_returns_on_both_sides_of_a_clock_change(of, start, end, hours):
    table = bars(hours(every("1min", start, end)))
    days = frame_of(of(table, session=SESSION, stamp="start"))
    assert days.n_returns.tolist() == [78] * 4
    inside = table.loc[exchange_hours(table.index)]
    for (_, day), row in zip(inside.groupby(inside.index.date), days.itertuples(), strict=True):
        path = 100 * np.log(np.append(day.open.iloc[0], day.close))
        subsampled = np.mean([np.sum(np.diff([path[0], *path[first::5], path[-1]]) ** 2) for first in range(5)])
        assert (row.rv, row.rv_ss) == pytest.approx((np.sum(np.diff(path[::5]) ** 2), subsampled))
        assert (row.open, row.high, row.close) == (day.open.iloc[0], day.high.max(), day.close.iloc[-1])


def test_the_overnight_return_is_one_more_return(of):
    table = bars(exchange_hours(every("1min", "2021-03-11", "2021-03-17")))
    without, within = (frame_of(of(table, session=SESSION, overnight=choice)) for choice in (False, True))
    assert within.n_returns.tolist() == [78, 79, 79, 79]
    night = (100 * np.log(without.open / without.close.shift())).fillna(0) ** 2
    for column in ("rv", "rv_ss"):
        np.testing.assert_allclose(within[column], without[column] + night, rtol=1e-9)


def test_a_session_shows_which_end_is_stamped(tmp_path):
    table = bars(exchange_hours(every("5min", "2021-03-11", "2021-03-17")))
    keys = {"timezone": NEW_YORK, "session": "09:30-16:00"}
    ends = measured(write(tmp_path / "ends.csv", table, NEW_YORK, "5min"), **keys)
    assert_same_days(ends, measured(write(tmp_path / "starts.csv", table, NEW_YORK), **keys))
    assert ends.quality["stamp"] == "end" and set(ends["n_returns"]) == {78}


def test_an_early_close_is_kept_and_a_holiday_is_absent(of):
    table = bars(exchange_hours(every("5min", "2021-11-22", "2021-12-01")))
    table = table.drop(table.loc["2021-11-25"].index).drop(table["2021-11-26 18:00":"2021-11-26 23:00"].index)
    assert of(table, session=SESSION)["n_returns"].tolist() == [78, 78, 78, 42, 78, 78]


def test_hourly_bars_whose_last_is_half_an_hour(of):
    starts = exchange_hours(every("1h", "2021-03-08 00:30", "2021-03-12"))
    table = bars(starts)
    panel = of(table, session=SESSION)
    assert panel["n_returns"].tolist() == [7] * 4 and panel["close"][-1] == table.close.iloc[-1]


def test_bars_that_overhang_a_session_bring_in_no_outside_price(of):
    table = bars(every("1h", "2021-03-08", "2021-03-10"))
    days = frame_of(of(table, session="09:30-16:30"))
    assert days.rv["2021-03-09"] == pytest.approx(
        np.sum(returns_of(table.close["2021-03-09 09:00":"2021-03-09 15:00"]) ** 2)
    )


def test_a_session_may_open_the_evening_before(of):
    table = bars(every("1h", "2021-03-07 18:00", "2021-03-12 17:00"))
    days = frame_of(of(table, session="18:00-17:00"))
    assert days.n_returns.tolist() == [23] * 5 and days.open["2021-03-09"] == table.open["2021-03-08 18:00"]


def test_ticks_and_evenly_spaced_prices_give_78_returns_too(of):
    assert of(quotes("2021-03-11", "2021-03-13", 12_000), session=SESSION)["n_returns"].tolist() == [78, 78]
    closes = bars(every("1min", "2021-03-11", "2021-03-13"))[["close"]]
    days = frame_of(of(closes, session=SESSION))
    assert days.n_returns.tolist() == [78, 78]
    assert days.rv.iloc[0] == pytest.approx(
        np.sum(returns_of(closes.close["2021-03-11 14:30":"2021-03-11 21:00":5]) ** 2)
    )


def test_a_session_that_misses_the_data_is_refused(of):
    with pytest.raises(InputError, match="Check timezone and session"):
        of(bars(exchange_hours(every("5min", "2021-03-08", "2021-03-10"))), session="01:00-05:00")


def test_exchange_hours_read_round_the_clock_are_pointed_out(of):
    table = bars(exchange_hours(every("5min", "2021-03-01", "2021-03-10")))
    panel = of(table)
    assert set(panel["n_returns"]) == {78} and told(
        panel, "6.5 hours a day, so each day's first return spans the night"
    )
    assert_same_days(of(table, overnight=False), of(table, session=SESSION))
    assert told(of(table, day_end="17:00"), "days end in the midst")


def test_ticks_that_come_evenly_are_not_bars(of):
    times = every("7s", "2021-03-01 00:00:01", "2021-03-03").rename("timestamp")
    panel = of(quotes("2021-03-01", "2021-03-03", len(times)).set_axis(times), interval="5min")
    assert panel["n_returns"].tolist() == [288, 288] and "bar" not in panel.quality
