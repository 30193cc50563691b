import pandas as pd

from support.daily_files import bars


def write(folder):
    days = pd.read_csv(folder / "spx.csv", parse_dates=["date"], index_col="date")
    german = {"open": "Eröffnung", "high": "Hoch", "low": "Tief", "close": "Schlusskurs"}
    dax = days[list(german)].rename(columns=german).rename_axis("Datum").round(2)
    dax[::-1].to_csv(folder / "dax.csv", sep=";", decimal=",", date_format="%d.%m.%Y", encoding="cp1252")
    days[["rv"]].to_csv(folder / "measures.csv")
    days[["close"]].to_csv(folder / "closes.csv")
    others = {name: bars(len(days), seed)["rv"].to_numpy() for seed, name in enumerate([".AAA", ".BBB", "News score"])}
    made_up = pd.DataFrame(others, days.index)
    made_up[[".AAA", ".BBB"]].to_csv(folder / "kernels.csv")
    made_up[["News score"]].rank(pct=True).to_csv(folder / "news.csv")
    (252 * days[["rv"]]).pow(0.5).join(days["close"]).to_csv(folder / "volatility.csv")
    stocks = pd.DataFrame({"KO": days["close"], "XOM": bars(len(days))["close"].to_numpy()})
    stocks.to_csv(folder / "stocks.csv")
    returns = stocks.pct_change().dropna()
    returns["KO"].rename("return").to_csv(folder / "fund.csv")
    (100 * returns).set_axis(["SMB", "HML"], axis=1).to_csv(folder / "factors.csv")
    (1e7 * returns["KO"]).round().rename("pnl").to_csv(folder / "book.csv")
