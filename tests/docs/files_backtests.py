import pandas as pd


def write(folder):
    pnl = 1e7 * pd.read_csv(folder / "spx.csv", index_col="date")["close"].pct_change().dropna()
    pd.DataFrame({"pnl": pnl, "var_99": 2.33 * pnl.std()}).round().to_csv(folder / "desk.csv")
