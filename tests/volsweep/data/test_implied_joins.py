import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support.daily_files import bars, panel
from volsweep.foundation.errors import InputError

TABLE = bars(70)
QUOTES = TABLE[["date"]].assign(VOL=np.arange(70) + 10.0)
LEVELS = QUOTES["VOL"]


def joined(quotes=QUOTES, daily=TABLE, target="variance", **options):
    return panel(daily, target=target, implied={"monthly": {"path": quotes, **options}})


@pytest.mark.parametrize("carry", [0, 1, 3])
def test_a_missing_quote_is_carried_a_few_days_and_counted(carry):
    quotes = QUOTES.drop(index=[0, 4, *range(12, 20)])
    expected = quotes["VOL"].reindex(QUOTES.index)
    expected = expected.ffill(limit=carry) if carry else expected
    result = joined(quotes, carry=carry)
    assert_array_equal(result["iv_monthly"], expected)
    assert result.quality["iv_monthly_carried"] == expected.count() - len(quotes)
    assert result.quality["iv_monthly_missing"] == expected.isna().sum()


def test_a_seven_day_market_uses_friday_s_quote_at_the_weekend():
    result = joined(daily=TABLE.assign(date=pd.date_range("2021-01-04", periods=70)))
    assert result["iv_monthly"][4:8].tolist() == [14, 14, 14, 15]
    assert result.quality["iv_monthly_carried"] == 20


def test_a_quote_taken_after_the_day_s_end_belongs_to_the_next_day():
    daily = {"path": TABLE, "day_end": "16:30 Europe/London"}
    late = joined(daily=daily, observed_at="16:15 America/New_York")
    assert_array_equal(late["iv_monthly"], LEVELS.shift())
    assert late.quality["iv_monthly_carried"] == 0
    assert_array_equal(joined(daily=daily, observed_at="16:30 Europe/London")["iv_monthly"], LEVELS)


def test_the_comparison_follows_each_zone_s_clock_changes():
    # Noon in New York is 17:00 in London, but 16:00 from 14 to 28 March 2021.
    result = joined(daily={"path": TABLE, "day_end": "16:30 Europe/London"}, observed_at="12:00 America/New_York")
    assert_array_equal(
        result["iv_monthly"], LEVELS.where(TABLE["date"].between("2021-03-14", "2021-03-28"), LEVELS.shift())
    )


def test_an_intraday_asset_brings_its_own_day_end():
    times = pd.date_range("2021-01-04", "2021-01-09", freq="h", tz="UTC")
    prices = pd.Series(np.exp(np.random.default_rng(0).normal(0, 1e-3, len(times)).cumsum()), times, name="price")
    intraday = {"path": prices, "interval": "1h", "day_end": "16:00 UTC"}
    extra = QUOTES.rename(columns={"VOL": "close"})
    result = panel(intraday=intraday, implied={"monthly": {"path": QUOTES, "observed_at": "21:00 UTC"}})
    assert_array_equal(result["iv_monthly"][:5], LEVELS.shift()[:5])
    assert_array_equal(panel(extra, intraday=intraday)["close"][:5], LEVELS[:5])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"observed_at": "21:00 UTC"}, "day_end"),
        ({"observed_at": 960}, "name the time zone too"),
        ({"quotes": QUOTES.assign(VOL=LEVELS / 100)}, "units: decimal"),
        ({"quotes": QUOTES.assign(VOL=LEVELS - 10)}, "row 1: VOL is 0"),
        ({"quotes": QUOTES[::5]}, "weekly"),
        ({"quotes": QUOTES.assign(date=QUOTES["date"] + pd.Timedelta(weeks=99))}, "share no day"),
        ({"quotes": QUOTES.assign(OTHER=1.0)}, "several value columns: VOL, OTHER. Choose one with column"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        joined(**arguments)


def test_decimal_quotes_become_percent():
    assert_allclose(joined(QUOTES.assign(VOL=LEVELS / 100), units="decimal")["iv_monthly"], LEVELS)


def test_the_implied_target_keeps_the_index_s_own_days():
    quotes = QUOTES.drop(index=7)
    alone, priced = joined(quotes, None, "implied"), joined(quotes, TABLE[5:], "implied")
    for result in (alone, priced):
        assert_array_equal(result.dates, quotes["date"])
        assert_array_equal(result["iv_monthly"], quotes["VOL"])
    assert_array_equal(priced["close"], TABLE["close"].where(TABLE.index >= 5).drop(index=7))
