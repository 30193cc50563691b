"""The shipped studies, pointed at the folder of market data."""

from support.implied_oracles import real_indices

EXPECTED_SHORTFALL = "fx_expected_shortfall"
SHIPPED = ["fx_realized_variance", "fx_nonoverlapping", "state_based_average", "implied_indices"]
SHIPPED += ["sensitivity", "many_assets"]


def real_study(name, data):
    """The study's name and its overrides. EUR/USD is at hand only as four-hour bars with one implied maturity."""
    eurusd = [
        f"assets.eurusd.intraday.path={data}/intraday/EURUSD_H4.csv",
        "assets.eurusd.intraday.interval=4h",
        f"assets.eurusd.implied.monthly={data}/implied/EURUSD_1M_ATM_vol.csv",
    ]
    one_maturity = [*eurusd, "~assets.eurusd.implied.daily", "~assets.eurusd.implied.weekly"]
    whole_days = ["assets.eurusd.intraday.day_end=00:00 UTC", "assets.eurusd.intraday.min_returns=5"]
    overrides = {
        EXPECTED_SHORTFALL: one_maturity,
        "fx_realized_variance": one_maturity,
        "fx_nonoverlapping": [*eurusd, *whole_days],
        "state_based_average": [
            f"assets.spx.daily.path={data}/realized/v02_SPX.csv",
            f"assets.spx.implied.monthly={data}/implied/VIX_daily_1990_2026.csv",
        ],
        "implied_indices": real_indices(data),
        "sensitivity": [],
        "many_assets": [f"assets.indices.daily.path={data}/realized/v03_rk_31_indices.csv"],
    }
    return [name, *overrides[name]]
