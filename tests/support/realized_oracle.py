"""The realized measures of one day in plain NumPy, written as the papers print them."""

import numpy as np
from scipy.special import gamma


def plain_measures(returns):
    r = np.asarray(returns, float)
    n, size = len(r), np.abs(r)
    measures = dict.fromkeys(["medrv", "medrq", "bv", "tq"], np.nan)
    measures.update(rv=np.sum(r**2), rv_pos=np.sum(r[r > 0] ** 2), rv_neg=np.sum(r[r < 0] ** 2))
    measures.update(sj=measures["rv_pos"] - measures["rv_neg"], rq=n / 3 * np.sum(r**4))
    if n >= 3:
        median = np.median([size[:-2], size[1:-1], size[2:]], axis=0)
        measures["medrv"] = np.pi / (6 - 4 * 3**0.5 + np.pi) * n / (n - 2) * np.sum(median**2)
        measures["medrq"] = 3 * np.pi * n / (9 * np.pi + 72 - 52 * 3**0.5) * n / (n - 2) * np.sum(median**4)
        measures["bv"] = np.sqrt(2 / np.pi) ** -2 * n / (n - 2) * np.sum(size[2:] * size[:-2])
    if n >= 5:
        moment, power = 2 ** (2 / 3) * gamma(7 / 6) / gamma(1 / 2), size ** (4 / 3)
        measures["tq"] = moment**-3 * n**2 / (n - 4) * np.sum(power[4:] * power[2:-2] * power[:-4])
    return measures
