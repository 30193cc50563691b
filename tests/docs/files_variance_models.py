import numpy as np
import pandas as pd


def write(folder):
    table = pd.read_csv(folder / "spx.csv")
    table["Turnover"] = np.random.default_rng(0).lognormal(size=len(table))
    table.to_csv(folder / "spx_turnover.csv", index=False)
