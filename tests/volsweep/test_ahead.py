"""When the command starts Ray before it has read the study. No test here starts it."""

import os
import time

import pytest

from volsweep.sweep.ahead import launcher_ahead

STUDY = "assets: {all: {symbols: all, daily: 'prices/{symbol}.csv'}}\ngrid: {model: har}\n"


def dated(path, seconds_ago):
    os.utime(path, (time.time() - seconds_ago,) * 2)


@pytest.fixture
def swept(here):
    """A study whose files are older than its store's last sweep."""
    (here / "study.yaml").write_text(STUDY)
    (here / "prices").mkdir()
    for name in ("a", "b"):
        (here / f"prices/{name}.csv").touch()
        dated(here / f"prices/{name}.csv", 200)
    (here / ".volsweep/sweeps").mkdir(parents=True)
    dated(here / ".volsweep/sweeps", 100)
    return here


@pytest.mark.parametrize(("seconds_ago", "starts"), [(200, False), (50, True), (-3600, False)])
def test_a_file_written_since_the_last_sweep_means_work(swept, seconds_ago, starts):
    dated(swept / "prices/b.csv", seconds_ago)
    assert (launcher_ahead("study.yaml", []) is not None) == starts


def test_a_new_store_means_work_but_only_for_a_private_instance(swept):
    assert launcher_ahead("study.yaml", ["store=new"]) is not None
    assert launcher_ahead("study.yaml", ["store=new", "launcher=inline"]) is None


def test_a_missing_file_is_left_for_the_study_to_report(swept):
    assert launcher_ahead("study.yaml", ["assets.all.daily=absent.csv"]) is None
