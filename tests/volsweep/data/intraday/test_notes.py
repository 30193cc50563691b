"""What the user is told about a file's ends and its clock, and what a file of measures reads back as."""

import numpy as np

from support.daily_files import panel
from support.markets import bars, currency_hours, every, exchange_hours, measured, told, write
from volsweep.data.intraday import write_measures


def test_an_unfinished_last_day_is_named_and_a_short_friday_is_not(tmp_path):
    table, keys = bars(currency_hours(every("1h", "2021-01-04", "2021-01-17"))), {"day_end": "24:00 New York"}
    whole = measured(write(tmp_path / "whole.csv", table), **keys)
    assert whole["n_returns"][-1] == 17 and not told(whole, "unfinished")
    cut = measured(write(tmp_path / "cut.csv", table[:"2021-01-14 19:00"]), **keys)
    assert told(cut, "2021-01-14, has 15 of the usual 24") and told(cut, "sample.end to 2021-01-13")


def test_est_is_said_to_have_no_daylight_saving(tmp_path):
    path = write(tmp_path / "bars.csv", bars(exchange_hours(every("30min", "2021-07-06", "2021-07-10"))))
    assert told(measured(path, session="09:30-16:00 EST"), "EST is read as winter time all year")
    assert not told(measured(path, session="09:30-16:00 America/New_York"), "winter time")


def test_a_few_days_of_a_pegged_rate_read_back_in_their_own_units(tmp_path):
    prices = bars(every("5min", "2021-03-01", "2021-03-05"))[["open", "high", "low", "close"]] ** 0.01
    path = write(tmp_path / "bars.csv", prices)
    write_measures([str(path)], tmp_path / "days.csv", {"timezone": "UTC", "interval": "5T"})
    np.testing.assert_allclose(panel(tmp_path / "days.csv")["rv"], measured(path)["rv"], rtol=1e-12)
