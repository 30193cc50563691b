import pytest

from support.studies import made_up, write_study
from volsweep.execution.preparing import prepare_panels
from volsweep.foundation.errors import InputError
from volsweep.study.plan import make_plan
from volsweep.study.schema import load_study


def planned(study, *overrides):
    loaded = load_study(study, overrides)
    return make_plan(loaded, prepare_panels(loaded))


@pytest.fixture
def study(here):
    return write_study(here, days=200, assets={"a": {"daily": "a.csv"}}, grid={"model": "har", "window": 100})


def test_repeated_values_and_unread_axes_add_no_cell(study):
    plan = planned(study, "grid.model=[har,random_walk,har]", "grid.window=[50,100,50]", "grid.quantile=[0.01,0.05]")
    assert [cell.name for cell in plan.cells] == ["a/har/h1/w50", "a/har/h1/w100", "a/random_walk/h1"]
    assert "grid.quantile: no model" in plan.notes()[0]


def test_options_under_a_shipped_name_change_that_model(study):
    (cell,) = planned(study, "models.har.form=log", "grid.form=[variance,rms]").cells
    assert cell["form"] == "log"


def test_the_longest_window_leaves_one_forecast_to_score(study):
    assert list(planned(study, "grid.window=177").origins.values()) == [2]
    with pytest.raises(InputError, match=r"trial.yaml: grid.window: 178 is too long"):
        planned(study, "grid.window=178")
    with pytest.raises(InputError, match=r"models.har.window: 178 is too long"):
        planned(study, "models.har.window=178")


def test_one_short_asset_is_skipped(study, here):
    made_up(90)[0].to_csv(here / "short.csv", index=False)
    plan = planned(study, "assets.short.daily=short.csv")
    assert [cell.asset for cell in plan.cells] == ["a"]
    assert [(cell.asset, too_short) for cell, _, too_short in plan.skipped] == [("short", True)]


def test_a_missing_file_names_the_overrides_that_mend_it(study):
    with pytest.raises(InputError) as refusal:
        load_study("fx_realized_variance")
    assert "assets.eurusd.intraday.path=FILE" in str(refusal.value) and "~assets.eurusd.intraday" in str(refusal.value)
    mended = ["assets.eurusd.daily=a.csv", "~assets.eurusd.intraday", "assets.eurusd.implied.monthly=iv.csv"]
    with pytest.raises(InputError, match="'~assets.eurusd.implied.daily'"):
        load_study("fx_realized_variance", mended)
    dropped = ["~assets.eurusd.implied.daily", "assets.eurusd.implied.weekly=null"]
    (asset,) = load_study("fx_realized_variance", mended + dropped).assets
    assert not asset.intraday and list(asset.implied) == ["iv_monthly"]


@pytest.mark.parametrize("name", ["../x", "EUR/USD", "..", "漢" * 200])
def test_any_name_gives_a_folder_under_runs(study, here, name):
    out = load_study(study, [f"name={name}"]).out
    out.mkdir(parents=True)
    assert out.parent == here / "runs"
