from types import SimpleNamespace

import numpy as np
import pandas as pd

from volsweep.execution import preparing
from volsweep.execution.distributed.launcher import TASKS_PER_WORKER, RayLauncher
from volsweep.execution.launchers import launcher_for
from volsweep.execution.tasks import Task, TaskQueue
from volsweep.study.schema import DeviceSettings, LauncherSettings, load_study


def test_long_tasks_start_first_and_then_those_that_finish_what_is_begun():
    queue = TaskQueue()
    for cost, follow_up in [(0.2, False), (3, False), (0.3, False), (0.1, True), (9, False)]:
        queue.push(Task(len, None, tuple, cost, print, print, follow_up))
    assert [queue.pop().cost for _ in range(5)] == [9, 3, 0.1, 0.2, 0.3]


def test_one_task_of_each_kind_goes_ahead():
    queue = TaskQueue()
    for cost, kind in [(2, "a"), (9, "a"), (0.1, "b"), (5, None), (0.2, "b")]:
        queue.push(Task(len, None, tuple, cost, print, print, kind=kind))
    assert [queue.pop().cost for _ in range(5)] == [2, 0.1, 9, 5, 0.2]


def test_tasks_in_flight_are_bounded_and_a_panel_travels_once(tmp_path):
    sent, in_flight, most = [], [], []
    replies = [("ready", {}, None)] * 3

    def send(kind, number, *_):
        sent.append(kind)
        in_flight.extend([number] * (kind == "task"))
        most.append(len(in_flight))

    launcher = RayLauncher(LauncherSettings(kind="ray"), DeviceSettings(kind="cpu"), tmp_path)
    channel = SimpleNamespace(
        send=send, receive=lambda: replies.pop() if replies else ("done", in_flight.pop(), 0, b"N.", 0)
    )
    launcher._relay, launcher._started = SimpleNamespace(channel=channel), 0
    queue, results = TaskQueue(), []
    for _ in range(50):
        queue.push(Task(len, "a panel", tuple, 0, results.append, print))
    launcher.drain(queue)
    assert len(results) == 50 and max(most) == 3 * TASKS_PER_WORKER and sent.count("panel") == 1


def test_intraday_assets_are_prepared_on_ray_and_then_come_from_the_cache(here, monkeypatch):
    times = pd.date_range("2024-01-01", periods=24 * 30, freq="h")
    for seed, name in enumerate("ab"):
        prices = np.exp(0.001 * np.random.default_rng(seed).standard_normal(len(times)).cumsum())
        pd.DataFrame({"timestamp": times, "close": prices}).to_csv(f"{name}.csv", index=False)
    assets = {name: {"intraday": {"path": f"{name}.csv", "timezone": "UTC", "interval": "1h"}} for name in "ab"}
    study = load_study({"assets": assets, "grid": {"model": "random_walk"}})
    monkeypatch.setattr(preparing, "WORTH_WORKERS", 0)
    for tasks in (2, 0):
        with launcher_for(study) as launcher:
            panels = preparing.prepare_panels(study, launcher)
        assert sum(worker["tasks"] for worker in launcher.workers) == tasks
    afresh = preparing.prepare_panels(
        load_study({"assets": assets, "grid": {"model": "random_walk"}, "store": "other"})
    )
    for key, panel in afresh.items():
        np.testing.assert_array_equal(panels[key]["rv"], panel["rv"])
