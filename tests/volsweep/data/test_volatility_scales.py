import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support.daily_files import bars, market, panel, panels, parsed, said, written
from volsweep.foundation.errors import InputError

WRITTEN = {
    "volatility": np.sqrt,
    "annualised": lambda rv: np.sqrt(252 * rv),
    "annualised_variance": lambda rv: 252 * rv,
}


@pytest.mark.parametrize("level", [0.3, 1, 4])
@pytest.mark.parametrize("units", [1, 100])
@pytest.mark.parametrize("scale", WRITTEN)
def test_the_refusal_names_the_key_that_gives_the_variance(scale, units, level):
    table = market(600, level=level)[["date", "close", "rv"]]
    other = table.assign(rv=WRITTEN[scale](table["rv"] / units**2))
    with pytest.raises(InputError, match=f"column rv looks like.*Set scale: {scale}\\."):
        panel(other)
    assert_allclose(panel({"path": other, "scale": scale})["rv"], table["rv"])


@pytest.mark.parametrize("share", [0.25, 0.5, 1, 2])
@pytest.mark.parametrize("level", [0.2, 0.8, 5])
def test_a_variance_is_not_mistaken_even_if_it_omits_the_night(level, share):
    table = market(500, 1, level)[["date", "close", "rv"]]
    assert_array_equal(panel(table.assign(rv=share * table["rv"]))["rv"], share * table["rv"])


def test_closes_in_another_file_or_returns_are_evidence_too():
    table = market()
    volatility = table[["date"]].assign(rv=np.sqrt(252e-4 * table["rv"]))
    for daily in ([volatility, table[["date", "close"]]], volatility.assign(ret=table["close"].pct_change())):
        with pytest.raises(InputError, match="Set scale: annualised"):
            panel(daily)


def test_units_do_not_switch_the_check_off_but_scale_does():
    table = market()
    table["rv"] = np.sqrt(table["rv"])
    with pytest.raises(InputError, match="Set scale: volatility"):
        panel({"path": table, "units": "percent"})
    assert_array_equal(panel({"path": table, "scale": "variance"})["rv"], table["rv"])


def test_size_alone_shows_an_annualised_volatility():
    table = bars(120)
    with pytest.raises(InputError, match="Set scale: annualised"):
        panel(table.assign(rv=np.sqrt(252 * table["rv"])))


def test_a_wrong_scale_is_refused():
    table = market()
    with pytest.raises(InputError, match="Set scale: annualised,"):
        panel({"path": table.assign(rv=np.sqrt(252 * table["rv"])), "scale": "volatility"})


def test_without_prices_the_name_or_a_note_raises_the_doubt():
    rv = market().set_index("date")["rv"]
    wide = np.sqrt(252 * rv).to_frame("A").assign(B=np.sqrt(504 * rv))
    with pytest.raises(InputError, match="named like a volatility"):
        panel({"path": wide.rename(columns={"A": "realized_vol"}), "rv": "realized_vol"})
    assert said(panel({"path": wide, "rv": "A"}), "set scale")
    assets = panels({"symbols": "all", "daily": {"path": wide, "holds": "rv", "scale": "annualized"}})
    assert_allclose([assets["A"]["rv"], assets["B"]["rv"]], [rv, 2 * rv])


def test_every_measure_of_the_file_is_on_its_scale():
    table = market()
    written_so = table.assign(rv=np.sqrt(252 * table["rv"]), rsv=np.sqrt(100 * table["rv"]), bv=table["rv"])
    result = panel({"path": written_so, "scale": "annualised"})
    assert_allclose(result["rv_pos"], table["rv"] * 152 / 252)
    assert "bv" not in result and said(result, "bv is left out")


def test_a_seven_day_market_is_annualised_with_365(tmp_path):
    table = market(freq="D")
    path = written(tmp_path, table.assign(rv=np.sqrt(365 * table["rv"])))
    assert_allclose(panel({"path": path, "scale": "annualised"})["rv"], table["rv"])
    assert_allclose(parsed(path, scale="annualised")["rv"], table["rv"])
    assert_allclose(panel({"path": path, "scale": "annualised"}, days_per_year=292)["rv"], 1.25 * table["rv"])
    with pytest.raises(InputError, match="Set scale: annualised"):
        parsed(path)
