import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import volsweep
from support.boards import board_of
from support.reports import column_of, data_of, page_of, run_in, verdict_of
from support.studies import made_up, run_inline
from support.troubled_models import troubled
from volsweep.foundation.discovery import offered
from volsweep.outputs.folder import part_name
from volsweep.outputs.spreadsheet import csv_bytes, text_columns
from volsweep.report import figures, files, write_report


@pytest.fixture(scope="module")
def variance(tmp_path_factory):
    models = {"both": {"family": "granger_ramanathan", "members": ["har", "har_iv"]}}
    grid = {"model": ["random_walk", "har", "har_iv", "both"], "horizon": [1, 5], "window": [100, 150]}
    return run_in(tmp_path_factory.mktemp("variance"), ["a", "b"], 650, grid=grid, models=models)


@pytest.fixture(scope="module")
def tails(tmp_path_factory):
    grid = {"model": ["hist", "riskmetrics"], "quantile": [0.05, 0.95], "window": [100]}
    evaluate = {"analyses": {"dominance": {"draws": 100}, "hedging": True, "sub_periods": True, "descriptive": True}}
    return run_in(tmp_path_factory.mktemp("tails"), target="var_es", grid=grid, evaluate=evaluate)


def with_board(result, folder, board):
    """A copy of the result that has another leaderboard, and no analyses."""
    out = folder / "copy"
    shutil.copytree(
        result.out,
        out,
        ignore=shutil.ignore_patterns("*.parquet", "diebold*", "live*", "statuses*", "pooled*", "selection*"),
    )
    groups = board.groupby("group", as_index=False)[["asset", "horizon", "n"]].first()
    (out / "leaderboard.csv").write_bytes(csv_bytes(board))
    (out / "tables/groups.csv").write_bytes(csv_bytes(groups.assign(first="2001-01-01", last="2002-01-01")))
    info = result.info | {"text_columns": result.info["text_columns"] | {"leaderboard": text_columns(board)}}
    info["scoring"] = info["scoring"] | {"losses": list(board["loss"].unique())}
    (out / "run.json").write_text(json.dumps(info))
    return volsweep.load(out)


def test_the_verdict_gives_the_leaderboards_numbers(variance):
    values = variance.leaderboard.query("loss == 'qlike'").set_index(["model", "group", "window"])["value"]
    changes = 100 * (values["har_iv"] / values["har"] - 1)
    words = verdict_of(variance)
    assert f"What did implied volatility add? {-changes.median():.1f}% lower QLIKE" in words
    assert f"from {-changes.min():.1f}% lower" in words
    best = values.groupby("group").min()
    assert column_of(variance, "best", "Mean loss")[:4] == [f"{value:#.5g}" for value in best]
    assert "<dt>Variance proxy</dt><dd>rv</dd>" in page_of(variance)


@pytest.mark.parametrize(
    ("value", "phrases"),
    [
        (lambda row: 0.8, ["har_iv is the clear choice It has the lowest QLIKE in all 4 groups", "your choices? No "]),
        (lambda row: 0.99, ["har_iv has the best record, but rivals are not ruled out", "cannot rule out har,"]),
        (lambda row: 1.25, ["har is the clear choice", "No gain: 25.0% higher QLIKE", "benchmark itself"]),
        (
            lambda row: 0.8 if row["horizon"] == 1 else 1.2,
            ["does not lead everywhere", "Yes, on the horizon", "in 2 of 4 cases"],
        ),
        (lambda row: 0.99 if row["horizon"] == 1 else 1.01, ["Only among close rivals"]),
        (lambda row: 0.8 if row["asset"] == "a" else None, ["choice where it ran", "2 other groups, on b; there har"]),
    ],
)
def test_the_verdict_claims_no_more_than_the_data_show(variance, tmp_path, value, phrases):
    board = board_of(
        lambda row: 1.0 if row["model"] == "har" else value(row), ["har", "har_iv"], asset=["a", "b"], horizon=[1, 5]
    )
    write_report(result := with_board(variance, tmp_path, board))
    assert [phrase for phrase in phrases if phrase not in verdict_of(result)] == []


def test_the_verdict_names_the_leaders_best_settings(variance, tmp_path):
    def value(row):
        return (1 if row["model"] == "har" else 0.5) + abs(row["window"] - 500) / 1e4

    board = board_of(value, ["har", "har_iv"], horizon=[1, 5], window=[250, 500, 1000], form=["log", "rms"])
    write_report(result := with_board(variance, tmp_path, board))
    assert "har_iv does best with window 500." in verdict_of(result)


@pytest.mark.parametrize(
    ("forms", "phrases"),
    [
        (["variance", "log"], ["add? It depends on the form", "10.0% lower in the log form"]),
        (["variance"], ["add? No gain in the variance form", "depends on the form", "grid.form=[variance,log]"]),
        (["log"], ["add? 10.0% lower QLIKE"]),
    ],
)
def test_the_verdict_on_implied_volatility_owns_up_to_the_form(variance, tmp_path, forms, phrases):
    def value(row):
        return 1 if row["model"] == "har" else 0.9 if row["form"] == "log" else 1.05

    write_report(result := with_board(variance, tmp_path, board_of(value, ["har", "har_iv"], form=forms)))
    assert [phrase for phrase in phrases if phrase not in verdict_of(result)] == []


def test_a_folder_without_its_tables_is_refused(variance, tmp_path):
    out = shutil.copytree(variance.out, tmp_path / "out", ignore=shutil.ignore_patterns("tables"))
    with pytest.raises(volsweep.InputError, match=r"groups\.csv: this table is missing"):
        write_report(volsweep.load(out))


def test_a_missing_benchmark_is_warned_of_and_one_near_zero_inflates_nothing(variance, tmp_path):
    def value(row):
        return -0.3 if row["model"] != "har" else 0.01 if row["asset"] == "a" else None

    board = board_of(value, ["har", "other"], asset=["a", "b"], losses=["fz0"])
    write_report(result := with_board(variance, tmp_path, board))
    assert "The benchmark, har, is missing from 1 group (b, horizon 1)" in verdict_of(result)
    assert "The FZ0 of other is 0.310 lower than that of har." in verdict_of(result)


def test_figures_show_the_chosen_group_pair_and_loss(variance):
    made = figures(variance, group=3, pair=("random_walk", "both"), loss="mse")
    along = {"settings_by_asset", *(f"loss_by_{axis}" for axis in ("asset", "horizon", "window"))}
    assert (
        set(made)
        == {"confidence_sets", "explained", "specification_curve", "forecasts", "cumulative_losses", "weights"} | along
    )
    board = variance.leaderboard.query("group == 3").set_index(["loss", "cell"])
    best = board.loc["qlike", "value"].idxmin()
    rows = variance.read(cells=[best]).query("scored")
    np.testing.assert_array_equal([trace.y for trace in made["forecasts"].data[:2]], rows[["actual", "forecast"]].T)
    gain = board.loc[("mse", board.loc[("mse", best), "benchmark"]), "value"] - board.loc["mse", "value"]
    ends = [trace.y[-1] for trace in made["cumulative_losses"].data]
    assert all(np.isclose(end, gain * len(rows)).any() for end in ends) and len(ends) == 5
    assert made["specification_curve"].layout.title.text.startswith("random_walk beats both in")
    heat = made["confidence_sets"].data[0]
    kept = variance.leaderboard.query("loss == 'mse'").groupby(["model", "group"])["in_mcs"].any().unstack()
    np.testing.assert_array_equal(heat.z, 100 * kept.loc[list(heat.y)])


@pytest.mark.parametrize(
    "choice", [{"group": 9}, {"loss": "mae"}, {"pair": "har"}, {"pair": ("har", "nope")}, {"pair": ("har", "har")}]
)
def test_figures_refuse_what_the_study_lacks(variance, choice):
    with pytest.raises(volsweep.InputError, match=f"^{next(iter(choice))}: "):
        figures(variance, **choice)


@pytest.mark.parametrize("group", [0, 1])
def test_exceedances_are_the_backtests_hits_in_either_tail(tails, group):
    made = figures(tails, group=group)
    best = tails.leaderboard.query("group == @group and loss == 'fz0' and rank == 1")["cell"].item()
    assert len(made["forecasts"].data[3].y) == tails.tables["backtests"].set_index("cell")["hits"][best] > 0
    assert {"murphy", "hedging"} <= set(made)


def test_every_table_of_a_tail_study_is_shown_and_exported(tails):
    shown = set(data_of(tails)["sheets"])
    assert {"backtests", "dominance", "hedging", "sub_periods", "descriptive", "live", "quality"} <= shown
    assert shown == {path.stem for path in (tails.out / "tables/latex").iterdir()}
    assert all(page_of(tails).count(f'data-sheet="{name}"') == 1 for name in shown)
    assert "pass their backtests?" in verdict_of(tails)


def test_cells_that_look_ahead_are_marked_and_never_win(tmp_path):
    grid = {"model": ["drift", "ari", "ssa"], "window": [100], "decompose": ["whole_sample"]}
    result = run_in(tmp_path, target="implied", grid=grid)
    assert result.leaderboard.loc[result.leaderboard["value"].idxmin(), "model"] == "ssa"
    before, _, after = verdict_of(result).partition("Look-ahead: later data went on purpose into 1 cell of ssa")
    assert after and "ssa" not in before + after
    assert column_of(result, "leaderboard", "Cell")[2] == "ssa (look-ahead)"
    assert column_of(result, "leaderboard", "Rank")[2] == ""
    assert {"long_short", "straddle"} <= set(figures(result))


def test_every_analysis_and_odd_axis_of_a_variance_study_finds_a_place(tmp_path):
    kinds = offered("volsweep.evaluation", "ANALYSES")
    analyses = [name for name, kind in kinds.items() if "variance" in kind.targets]
    grid = {"model": ["har", "har_iv"], "window": [30], "origin_every": [1, 5], "aggregate": ["mean", "point"]}
    evaluate = {"losses": ["patton(-1)", "rmse"], "scale": "volatility", "analyses": analyses}
    result = run_in(tmp_path, grid=grid | {"horizon": [5], "insanity_filter": [True, False]}, evaluate=evaluate)
    written = {path.stem for path in (result.out / "tables").glob("*.csv") if len(result.tables[path.stem])}
    assert written - set(data_of(result)["sheets"]) <= {
        "groups",
        "parameters",
        "sensitivity_curves",
        "sensitivity_winners",
    }
    assert len(set(column_of(result, "best", "Group"))) == 4
    assert len(set(column_of(result, "leaderboard", "Cell"))) == 4
    assert "volatility" in figures(result)["forecasts"].layout.yaxis.title.text


def test_one_cell(tmp_path):
    result = run_in(tmp_path, grid={"model": ["har"], "window": [100]})
    assert "har had no rival" in verdict_of(result)
    assert set(figures(result)) == {"confidence_sets", "forecasts"}


def test_a_sample_too_short_to_test(tmp_path):
    result = run_in(tmp_path, grid={"model": ["har", "random_walk"], "window": [372]})
    assert "rivals are not ruled out" in verdict_of(result)
    assert "too few dates for a confidence set in the one group" in verdict_of(result)


@pytest.mark.parametrize(("scored", "phrase"), [([], "Nothing could be ranked"), (["b"], "in 1 group (a, horizon 1)")])
def test_a_group_without_a_common_date(here, scored, phrase):
    """Two models read series that never overlap."""
    daily, implied = made_up()
    daily.loc[:200, "rv_pos"], implied = np.nan, implied[:180]
    assets = {"a": {"daily": daily, "implied": {"monthly": implied}}} | dict.fromkeys(scored, {"daily": daily})
    result = run_inline({"name": "apart", "assets": assets, "grid": {"model": ["har_sv", "iv"], "window": [100]}})
    assert phrase in verdict_of(result) and "No date is common" in verdict_of(result)
    assert "forecasts" in figures(result, group=0)


@pytest.mark.parametrize(("days", "phrase"), [((2, 3), "mean2 had no rival"), ((3,), "Every cell failed")])
def test_failed_cells_are_named(tmp_path, days, phrase):
    models = troubled(tmp_path / "cues", *days)
    (tmp_path / "cues/raise-3").touch()
    with pytest.warns(RuntimeWarning, match="failed"):
        result = run_in(tmp_path, models=models, grid={"model": list(models)})
    assert phrase in verdict_of(result) and "1 cell of mean3 failed" in verdict_of(result)
    assert bool(figures(result)) == (len(days) > 1)


def test_the_command_rebuilds_the_same_page_without_jax(variance, tmp_path):
    out = shutil.copytree(variance.out, tmp_path / "moved")
    (out / "report.html").unlink()
    code = "import sys, volsweep.cli as cli; sys.exit(cli.main(['report', sys.argv[1]]) or 'jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, out], check=True)
    assert page_of(volsweep.load(out)) == page_of(variance)


def test_a_table_too_large_to_read_is_cut_and_says_so(variance, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_MOST_BYTES", 6000)
    write_report(result := volsweep.load(shutil.copytree(variance.out, tmp_path / "out")))
    rows = len(column_of(result, "diebold_mariano", "Cell"))
    assert 0 < rows < len(result.tables["diebold_mariano"])
    assert f"Only the first {rows} rows" in page_of(result)
    assert "the first rows only" in (result.out / "tables/latex/diebold_mariano.tex").read_text()


@pytest.mark.parametrize(("assets", "models"), [(50, 20), (500, 2)])
def test_ten_thousand_cells_of_twenty_years_stay_under_10_mb(variance, tmp_path, assets, models):
    rng = np.random.default_rng(0)
    names = ["har", *(f"model{number}" for number in range(1, models))]
    axes = {"asset": [f"asset{number}" for number in range(assets)], "horizon": [1, 5], "window": [1, 2, 3, 4, 5]}
    board = board_of(lambda row: rng.lognormal(), names, losses=["qlike", "mse"], **axes)
    result = with_board(variance, tmp_path, board)
    (result.out / "forecasts.parquet").mkdir()
    dates = pd.bdate_range("2000-01-03", periods=5000)
    for group, rows in board.query("loss == 'qlike' and group < 50").groupby("group"):
        leaders = rows.sort_values("value").drop_duplicates("model")[:3]
        cells = sorted({*leaders["cell"], leaders["benchmark"].iloc[0]})
        values = pd.DataFrame(rng.random((len(cells) * 5000, 3)), columns=["actual", "forecast", "es"])
        part = values.assign(cell=np.repeat(cells, 5000), date=np.tile(dates, len(cells)), scored=True)
        part.to_parquet(result.out / "forecasts.parquet" / part_name(group))
    write_report(result)
    assert (result.out / "report.html").stat().st_size < 10e6
    assert len(column_of(result, "leaderboard", "Cell")) == 20_000
    assert len(data_of(result)["views"]["forecasts"]) >= 8
