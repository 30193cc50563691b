"""Made-up bars and quotes, and a short way to measure them."""

import numpy as np
import pandas as pd

from volsweep.data.intraday import IntradayEntry, intraday_panels
from volsweep.foundation.settings import validated

NEW_YORK = "America/New_York"


def every(step, start, end):
    return pd.date_range(start, end, freq=step, tz="UTC", inclusive="left")


def currency_hours(times):
    """From 17:00 on Sunday to 17:00 on Friday in New York."""
    return times[(times.tz_convert(NEW_YORK).tz_localize(None) + pd.Timedelta(hours=7)).day_of_week < 5]


def exchange_hours(times):
    local = times.tz_convert(NEW_YORK)
    minutes = local.hour * 60 + local.minute
    return times[(local.day_of_week < 5) & (minutes >= 570) & (minutes < 960)]


def bars(starts, seed=0):
    """Bars by their start in UTC. Each opens a little away from the close before."""
    rng = np.random.default_rng(seed)
    path = 100 * np.exp(np.cumsum(rng.normal(0, [1e-4, 1e-3], (len(starts), 2)))).reshape(-1, 2)
    prices = {"open": path[:, 0], "high": path.max(axis=1) + 0.01, "low": path.min(axis=1) - 0.01, "close": path[:, 1]}
    return pd.DataFrame({**prices, "volume": rng.integers(1, 999, len(starts))}, starts.rename("timestamp")).round(6)


def quotes(start, end, count, seed=0):
    rng = np.random.default_rng(seed)
    first, last = pd.Timestamp(start, tz="UTC"), pd.Timestamp(end, tz="UTC")
    offsets = np.sort(rng.choice((last - first) // pd.Timedelta("1ms") - 1, count, replace=False)) + 1
    mid, half = 100 * np.exp(rng.normal(0, 1e-4, count).cumsum()), rng.uniform(0.004, 0.006, count)
    times = (first + pd.to_timedelta(offsets, "ms")).rename("timestamp")
    return pd.DataFrame({"bid": mid - half, "ask": mid + half}, times).round(6)


def write(path, table, zone="UTC", shift="0s"):
    """Write `table` with stamps that carry no offset: on the clock of `zone`, moved by `shift`."""
    table.set_axis(table.index.tz_convert(zone).tz_localize(None) + pd.Timedelta(shift)).to_csv(path)
    return path


def measured(*files, **keys):
    (panel,) = intraday_panels("made_up", validated(IntradayEntry, {"timezone": "UTC", **keys}), files)
    return panel


def frame_of(panel):
    return pd.DataFrame(dict(panel.columns), pd.DatetimeIndex(panel.dates).as_unit("us"))


def assert_same_days(left, right):
    pd.testing.assert_frame_equal(frame_of(left), frame_of(right), check_exact=True)


def told(panel, words):
    return any(words in note for note in panel.notes)
