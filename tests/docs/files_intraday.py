from support.markets import NEW_YORK, bars, currency_hours, every, quotes
from support.markets import write as write_table


def write(folder):
    (folder / "bars").mkdir()
    for month, (start, end) in enumerate([("2021-01-04", "2021-02-01"), ("2021-02-01", "2021-03-01")], 1):
        write_table(folder / "bars" / f"2021-{month:02}.csv", bars(currency_hours(every("5min", start, end)), month))
    write_table(folder / "quotes.csv", quotes("2021-03-01", "2021-03-04", 10_000), NEW_YORK)
