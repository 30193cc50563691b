"""How a sweep becomes tasks, and the order in which they run."""

import pickle
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from support.studies import assert_same_results, run_inline, undisturbed, write_study
from volsweep.execution import blocks, preparing, working
from volsweep.execution.launchers import InlineLauncher, Launcher, Lost, Task
from volsweep.study.schema import load_study
from volsweep.sweep.driver import launcher_for


@pytest.fixture
def tasks(monkeypatch):
    """Every task of an inline sweep, with its answer. Both cross a pickle, as on Ray."""
    seen, wait = [], InlineLauncher.wait

    def watched(self):
        arguments = pickle.dumps(self._task.arguments())
        self._task.arguments = lambda: pickle.loads(arguments)
        task, answer, left = wait(self)
        seen.append((task, answer))
        return task, *pickle.loads(pickle.dumps((answer, left)))

    monkeypatch.setattr(InlineLauncher, "wait", watched)
    monkeypatch.setattr("volsweep.sweep.driver.write_report", lambda result: None)
    return seen


def of(tasks, function):
    return [(task, answer) for task, answer in tasks if task.function is function]


class Scripted(Launcher):
    def __init__(self, room):
        super().__init__("cpu")
        self.room, self.out, self.most, self.order = room, [], 0, []

    def submit(self, task):
        self.out.append(task)
        self.order.append(task.cost)
        self.most = max(self.most, len(self.out))

    def wait(self):
        task = self.out.pop(0)
        return task, task.cost, [task.cost]


def test_tasks_out_at_once_are_bounded_and_begun_flows_go_first():
    heard = []

    def flow(n):
        heard.append((yield [Task(len, tuple, 10 * n + 1), Task(len, tuple, 10 * n + 2)]))
        yield []
        yield [Task(len, tuple, 10 * n + 3)]

    launcher = Scripted(room=2)
    answers = [answer for _, answer in launcher.run(map(flow, range(9)))]
    assert len(answers) == 27 and launcher.most == 2 and heard[1] == [[11], [12]]
    assert launcher.order.index(3) < launcher.order.index(21)


def test_a_block_is_one_task_and_no_forecast_returns_to_the_driver(here, tasks):
    sizes = []
    for days in (400, 1600):
        run_inline(write_study(here, days=days), "evaluate.analyses.pooled=false")
        assert [task.function for task, _ in tasks] == [working.finish] * 2
        sizes.append(sum(len(pickle.dumps(answer)) for _, answer in tasks))
        tasks.clear()
    assert sizes[1] < 1.2 * sizes[0]


def test_one_asset_with_slow_models_is_spread_with_the_same_result(here, tasks, monkeypatch):
    models = {"both": {"family": "mean", "members": ["har", "har_sv"]}}
    grid = {"model": ["har", "har_iv", "both"], "window": 100, "estimator": "wls", "horizon": [1, 5]}
    assets = {"a": {"daily": "a.csv", "implied": {"monthly": "iv.csv"}}}
    study = write_study(here, days=700, assets=assets, models=models, grid=grid)
    whole = undisturbed(study)
    tasks.clear()
    monkeypatch.setattr(blocks, "PIECE_SECONDS", 1e-5)
    monkeypatch.setattr(blocks, "TASK_SECONDS", (1e-5, 1e-5))
    spread = run_inline(study)
    assert_same_results(spread, whole)
    assert len(of(tasks, working.fit)) >= 16 and spread.info["origins_fitted"] == whole.info["origins_fitted"]
    assert all(task.needs and not answer.origins_fitted for task, answer in of(tasks, working.finish))
    assert run_inline(study).info["cells"]["reused"] == 6


def test_one_task_compiles_for_the_backtest_before_any_group_needs_it(here, tasks, monkeypatch):
    monkeypatch.setattr(blocks, "TASK_SECONDS", (1e-5, 1e-5))
    grid = {"model": "joint_rv", "window": 200, "quantile": [0.1, 0.9]}
    evaluate = {"analyses": {"esr": {"draws": 100}}}
    result = run_inline(write_study(here, days=400, target="var_es", grid=grid, evaluate=evaluate))
    functions = [task.function for task, _ in tasks]
    assert functions[0] is working.compile_for and functions.count(working.compile_for) == 1
    assert working.analyse in functions and result.tables["esr"].bootstrap_p.notna().all()


def test_an_interrupted_cell_keeps_its_finished_pieces(here, tasks, monkeypatch):
    study = write_study(here, days=700, assets={"a": {"daily": "a.csv"}}, grid={"model": "har", "window": 100})
    whole, fit = undisturbed(study), working.fit
    monkeypatch.setattr(blocks, "PIECE_SECONDS", 1e-6)
    monkeypatch.setattr(blocks, "TASK_SECONDS", (1e-6, 1e-6))
    tasks.clear()

    def twice(*arguments):
        if len(tasks) == 2:
            raise KeyboardInterrupt
        return fit(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(working, "fit", twice)
        run_inline(study)
    before = sum(answer.origins_fitted for _, answer in tasks)
    resumed = run_inline(study)
    assert before and before + resumed.info["origins_fitted"] == whole.info["origins_fitted"]
    assert_same_results(resumed, whole)


def test_a_block_that_is_run_twice_leaves_the_files_of_one(here, monkeypatch):
    study, wait = write_study(here), InlineLauncher.wait
    once = undisturbed(study)
    monkeypatch.setattr(InlineLauncher, "wait", lambda self: wait(self) and wait(self))
    twice = run_inline(study)
    assert_same_results(twice, once)
    for one, other in ((here / "undisturbed/store", here / ".volsweep"), (once.out, twice.out)):
        assert {p.relative_to(one) for p in one.rglob("*")} == {p.relative_to(other) for p in other.rglob("*")}


def test_an_analysis_that_brings_down_its_workers_fails_alone(here, monkeypatch):
    study, wait = write_study(here), InlineLauncher.wait
    expected = undisturbed(study)

    def deadly(self):
        task = self._task
        if task.function is working.finish:
            _, tickets, _, lost = task.arguments()
            fatal = any(ticket.number == 1 for ticket in tickets) and (1, 0) not in lost
        else:
            fatal = task.function is working.conclude and len(task.needs) > 0
        return (task, None, Lost("its worker died")) if fatal else wait(self)

    with monkeypatch.context() as patch, pytest.warns(RuntimeWarning, match="its worker died"):
        patch.setattr(InlineLauncher, "wait", deadly)
        result = run_inline(study)
    pd.testing.assert_frame_equal(result.forecasts, expected.forecasts)
    assert set(result.leaderboard.group) == {0, 2, 3}
    assert {"leaderboard", "pooled"} <= set(result.tables["failures"].step.str.partition(",")[0])
    assert_same_results(run_inline(study), expected)


def test_intraday_assets_are_prepared_on_ray_and_then_come_from_the_cache(here, monkeypatch):
    times = pd.date_range("2024-01-01", periods=24 * 30, freq="h")
    for seed, name in enumerate("ab"):
        prices = np.exp(0.001 * np.random.default_rng(seed).standard_normal(len(times)).cumsum())
        pd.DataFrame({"timestamp": times, "close": prices}).to_csv(f"{name}.csv", index=False)
    assets = {name: {"intraday": {"path": f"{name}.csv", "timezone": "UTC", "interval": "1h"}} for name in "ab"}
    study = load_study({"assets": assets, "grid": {"model": "random_walk"}})
    monkeypatch.setattr(preparing, "WORTH_WORKERS", 0)
    for count in (2, 0):
        with closing(launcher_for(study)) as launcher:
            panels = preparing.prepare_panels(study, launcher)
        assert sum(worker["tasks"] for worker in launcher.workers) == count
    afresh = preparing.prepare_panels(
        load_study({"assets": assets, "grid": {"model": "random_walk"}, "store": "other"})
    )
    for key, panel in afresh.items():
        np.testing.assert_array_equal(panels[key]["rv"], panel["rv"])
