"""What each released format stored must go on opening. The folders beside this file were written from made-up data."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import volsweep
from support.studies import run_inline
from volsweep import cli
from volsweep.outputs import folder
from volsweep.storage import store

RELEASED = sorted(Path(__file__).parent.glob("format-*"))


def test_the_current_formats_have_a_sample():
    assert RELEASED[-1].name == f"format-{max(store.FORMAT, folder.FORMAT)}"


@pytest.mark.parametrize("sample", RELEASED, ids=lambda path: path.name)
def test_a_released_store_and_output_folder_open_whole(sample, here):
    shutil.copytree(sample, here, dirs_exist_ok=True)
    old = volsweep.load("out")
    assert {"live", "weights", "backtests"} <= {name for name in old.tables if len(old.tables[name])}
    assert cli.main(["report", "out"]) == 0

    new = run_inline("study.yaml", "out=new")
    assert new.info["cells"]["reused"] == old.info["cells"]["planned"] == 3
    pd.testing.assert_frame_equal(new.forecasts[old.forecasts.columns], old.forecasts)
    assert json.loads((here / "store/format.json").read_text())["format"] == store.FORMAT
    assert set(old.leaderboard.columns) <= set(new.leaderboard.columns)
