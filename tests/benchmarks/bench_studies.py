"""Whole studies as a user feels them: the command line in an empty folder, with start-up, tracking and the report."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import Measurement, benchmark, shared, timed
from benchmarks.tail_peer import R_PEER, quantile_regressions_in_r
from support.real_data import EXPECTED_SHORTFALL, SHIPPED, real_study
from volsweep.execution.preparing import prepare_panels
from volsweep.study.plan import make_plan
from volsweep.study.schema import load_study


class Run(NamedTuple):
    seconds: float
    info: dict
    driver_memory: int
    driver_cpu: float
    worker_cpu: float

    @property
    def shares(self):
        return f"CPU: driver {self.driver_cpu:.0f} s, workers {self.worker_cpu:.0f} s"

    @property
    def compiling(self):
        """The share of the run's time that a worker, on average, spent compiling."""
        return self.info["seconds"]["compiling_on_workers"] / len(self.info["workers"]) / self.seconds


def command(*words):
    return [sys.executable, "-m", "volsweep", *map(str, words)]


def run(*words, cold=True):
    if cold:
        shutil.rmtree("work", ignore_errors=True)
        os.mkdir("work")
    started, memory, cpu, workers = time.perf_counter(), 0, 0.0, {}
    with open("log", "w") as log:
        driver = psutil.Popen(command("run", *words, "out=out"), cwd="work", stdout=log, stderr=log)
        for tick in itertools.count():
            if driver.poll() is not None:
                break
            with suppress(psutil.Error):
                memory, cpu = max(memory, driver.memory_info().rss), sum(driver.cpu_times()[:2])
                for child in driver.children(recursive=True) if tick % 20 == 0 else ():
                    if child.name().startswith("ray::Worker"):
                        workers[child.pid] = sum(child.cpu_times()[:2])
            time.sleep(0.05)
    seconds = time.perf_counter() - started
    assert driver.returncode == 0 and "tracking catches up" not in Path("log").read_text(), Path("log").read_text()
    return Run(seconds, json.loads(Path("work/out/run.json").read_text()), memory, cpu, sum(workers.values()))


def described(done):
    return f"{done.info['cells']['planned']:,} cells; compiling is {done.compiling:.0%} of the time"


def regression_sweep(horizons):
    """36 cells on each of 31 indices for each horizon."""
    grid = ["grid.model=[har]", "grid.window=[250,500,750]", "grid.scheme=[rolling,expanding]"]
    grid += ["grid.estimator=[ols,wls]", "grid.form=[variance,volatility,log]", f"grid.horizon={horizons}"]
    return [*real_study("many_assets", shared("data")), *grid]


NINE_HORIZONS = "[1,2,3,4,5,10,15,20,22]"


@benchmark(cores=2)
def demos():
    _, seconds = timed(lambda: subprocess.run(command("--help"), capture_output=True, check=True), 3)
    yield Measurement("`volsweep --help`", seconds, time_target=0.5)
    for name in ("demo_risk", "demo"):
        done = run(name)
        yield Measurement(f"`{name}`, cold", done.seconds, time_target=60, note=described(done))
    again = run("demo", cold=False)
    assert not again.info["workers"]
    yield Measurement("`demo` again", again.seconds, note="all from the store, no Ray")


@benchmark(cores=2)
def expected_shortfall():
    words = real_study(EXPECTED_SHORTFALL, shared("data"))
    done = run(*words)
    study = load_study(words[0], words[1:])
    plan = make_plan(study, prepare_panels(study))
    seconds, sample = quantile_regressions_in_r(plan.panel(plan.cells[0]), [(c, plan.family(c)) for c in plan.cells])
    days = pd.read_csv("work/out/tables/quality.csv").days_in_sample[0]
    note = f"{days:,} days; {described(done)}; {done.shares}; {sample}, and halved for two cores"
    peer = f"{R_PEER}, the quantile regressions alone"
    yield Measurement("The expected-shortfall study, cold", done.seconds, None, peer, seconds / 2, 3, 300, note)
    again = run(*words, cold=False)
    assert not again.info["workers"]
    yield Measurement("The expected-shortfall study again", again.seconds, note="all from the store, no Ray")


@benchmark(cores=2)
def shipped():
    for name in SHIPPED:
        done = run(*real_study(name, shared("data")))
        target = 180 if name == "implied_indices" else None
        yield Measurement(f"`{name}`, cold", done.seconds, time_target=target, note=described(done))


@benchmark(cores=2)
def many_cells():
    for horizons, tracking, target in (
        ("[5]", "off", None),
        (NINE_HORIZONS, "off", 120),
        (NINE_HORIZONS, "mlflow", 360),
    ):
        done = run(*regression_sweep(horizons), f"tracking={tracking}")
        cells, tasks = done.info["cells"]["planned"], sum(worker["tasks"] for worker in done.info["workers"])
        size = sum(path.stat().st_size for path in Path("work").rglob("*") if path.is_file())
        note = (
            f"31 indices; driver: {done.driver_memory / 2**20:,.0f} MB; {done.shares}; "
            f"{tasks:,} tasks; report {Path('work/out/report.html').stat().st_size / 1e6:.1f} MB; "
            f"{size / 1e9:.1f} GB of disk"
        )
        yield Measurement(
            f"{cells:,} regression cells, tracking={tracking}", done.seconds, time_target=target, note=note
        )


@benchmark(cores=2)
def planning():
    words = command("plan", *regression_sweep("range(1,91)"))
    done, seconds = timed(lambda: subprocess.run(words, capture_output=True, text=True, check=True))
    yield Measurement("`plan`", seconds, note=done.stdout.splitlines()[-2])


def two_cores_over_one():
    """What the host gives two processes that share nothing. Two virtual cores may be the threads of one."""
    loop = [sys.executable, "-c", "sum(i * i for i in range(30_000_000))"]
    one, two = (timed(lambda n=n: [p.wait() for p in [subprocess.Popen(loop) for _ in range(n)]])[1] for n in (1, 2))
    return 2 * one / two


@benchmark(cores=2)
def two_workers():
    words = [*real_study(EXPECTED_SHORTFALL, shared("data")), "~evaluate.analyses", "tracking=off"]
    for cold in (True, False):
        seconds, forecasts, host = [], [], []
        for workers in (1, 2):
            for results in ("cells", "evaluations"):
                shutil.rmtree(f"work/.volsweep/{results}", ignore_errors=True)
            stages = run(*words, f"launcher.workers={workers}", cold=cold).info["seconds"]
            seconds.append(stages["fitting"] - stages["starting_workers"])
            forecasts.append(pd.read_parquet("work/out/forecasts.parquet", columns=["forecast", "es"]))
            host.append(two_cores_over_one())
        gap = np.abs(forecasts[0] - forecasts[1]).max(axis=None)
        assert gap < 1e-9
        note = (
            f"the expected-shortfall study; forecasts differ by {gap:.0e}; two plain loops, just before and after, "
            f"ran {host[0]:.2f} and {host[1]:.2f} times as fast as one"
        )
        job = f"Fitting on two workers, {'compiling included' if cold else 'kernels from the store'}"
        yield Measurement(job, seconds[1], None, "one worker", seconds[0], 1.7, note=note)


@benchmark(cores=2)
def task_overhead():
    from volsweep.execution.tasks import Task, TaskQueue

    from volsweep.sweep.driver import launcher_for

    def drain(tasks):
        queue, answers = TaskQueue(), []
        for _ in range(tasks):
            queue.push(Task(len, panel, tuple, 0, answers.append, print))
        launcher.drain(queue)
        assert answers == [len(panel)] * tasks

    def cpu():
        return sum(sum(process.cpu_times()[:2]) for process in [psutil.Process(), *psutil.Process().children()])

    study = load_study("demo")
    panel = next(iter(prepare_panels(study).values()))
    with launcher_for(study) as launcher:
        drain(200)
        before = cpu()
        _, seconds = timed(lambda: drain(2000))
        note = f"the driver and its relay spend {(cpu() - before) / 2:.2f} ms of CPU on each"
    yield Measurement("One empty task through Ray", seconds / 2000, note=note)
