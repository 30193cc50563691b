import numpy as np
import pandas as pd
import pytest

from volsweep.foundation.errors import InputError
from volsweep.study.compose import compose_study
from volsweep.study.document import document_text, read_document

STUDY = {"assets": {"a": {"daily": "a.csv"}, "x.y": {"daily": "b.csv"}}, "grid": {"model": ["har"], "window": [100]}}


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("override", "keys", "value"),
    [
        ("grid.window=[250, 500]", ["grid", "window"], [250, 500]),
        ("+grid.window=250,500", ["grid", "window"], [250, 500]),
        ("grid.horizon=range(1,4)", ["grid", "horizon"], [1, 2, 3]),
        ("grid.window.0=50", ["grid", "window"], [50]),
        ("~grid.window", ["grid"], {"model": ["har"]}),
        ("out=2024_01", ["out"], "2024_01"),
        ("name=1.10", ["name"], "1.10"),
        ("out=runs/${name}", ["out"], "runs/study"),
        ("tracking=off", ["tracking"], {"kind": "off"}),
        ("assets.a.daily.units=decimal", ["assets", "a", "daily"], {"path": "a.csv", "units": "decimal"}),
        ("assets.x.y.daily=é=1.csv", ["assets", "x.y"], {"daily": "é=1.csv"}),
        ("assets.BRK.B.daily=c.csv", ["assets", "BRK.B"], {"daily": "c.csv"}),
        ("assets.EURUSD=X.daily=c.csv", ["assets", "EURUSD=X"], {"daily": "c.csv"}),
        ("assets.a.daily=**.csv", ["assets", "a"], {"daily": "**.csv"}),
        ("assets.x.y=null", ["assets"], {"a": {"daily": "a.csv"}}),
    ],
)
def test_overrides(here, override, keys, value):
    found = compose_study(STUDY, [override]).tree
    for key in keys:
        found = found[key]
    assert found == value


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("grid.window=range(1,5,0)", "give a list"),
        ("grid.window=glob(*)", "give a list"),
        ("grid.window=range(1,1000000000)", "limit"),
        ("grid.window=[1,", "brackets"),
        ("grid.window.3=1", "position"),
        ("~grid.windw", "Did you mean window"),
        ("=3", "key=value"),
        ("name=${x}", "as text"),
        (3, "list of texts"),
    ],
)
def test_bad_overrides(override, words):
    with pytest.raises(InputError, match=words):
        compose_study(STUDY, [override])


def test_an_override_finds_its_file_beside_the_study_or_else_here(here):
    study = write(here / "s/t.yaml", "assets: {a: {daily: a.csv}}")
    for name in ("a.csv", "own.csv", "both.csv", "s/both.csv"):
        write(here / name)
    tree = compose_study(study, ["assets.b={daily:[{path:own.csv},both.csv]}", "assets.a.daily.units=decimal"]).tree
    assert tree["assets"]["b"]["daily"] == [{"path": str(here / "own.csv")}, "both.csv"]
    assert tree["assets"]["a"]["daily"]["path"] == "a.csv"


def test_paths_under_defaults_start_at_their_own_file(here):
    write(here / "s/base.yaml", "assets: {a: {daily: a.csv}}\nmodels: {m: {class: m.py:M}}\ngrid: {window: [1], x: 2}")
    tree = compose_study(write(here / "t.yaml", "defaults: [s/base, {launcher: inline}]\ngrid: {window: [3]}")).tree
    assert tree["assets"]["a"]["daily"] == str(here / "s/a.csv")
    assert tree["models"]["m"]["class"] == f"{here}/s/m.py:M"
    assert (tree["name"], tree["grid"], tree["launcher"]) == ("t", {"window": [3], "x": 2}, {"kind": "inline"})
    with pytest.raises(InputError, match="includes itself"):
        compose_study(write(here / "loop.yaml", "defaults: [loop]"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows(here, encoding):
    (here / "${t}.yaml").write_bytes("assets:\r\n  é:\r\n    daily: data\\a.csv\r\n".encode(encoding))
    tree = compose_study("${t}.yaml").tree
    assert (tree["name"], tree["assets"]) == ("${t}", {"é": {"daily": "data/a.csv"}})


def test_numpy_and_pandas_values_become_plain():
    study = {"grid": {"window": np.array([1, 2]), "model": {"b", "a"}}}
    tree = compose_study(
        study | {"sample": {"start": pd.Timestamp("2001-02-03"), "end": np.datetime64("2002-03-04")}}
    ).tree
    assert tree["grid"] == {"window": [1, 2], "model": ["a", "b"]}
    assert tree["sample"] == {"start": "2001-02-03", "end": "2002-03-04"}


def test_text_that_yaml_would_misread_stays_text(here):
    document = read_document(write(here / "t.yaml", "ON: [16:00, ON, 0700, 2024_01, 1_000, 1e-3]\n7: null"))
    assert document == {"ON": ["16:00", "ON", "0700", "2024_01", 1000, 0.001], "7": None}


def test_odd_names_survive_being_written(here):
    names = ["${x}", "a\\${x}", "${", "ON", "1e3", "007", "null", "a.b", "é: #"]
    grid = {name: name for name in names}
    assert compose_study(write(here / "t.yaml", document_text({"grid": grid}))).tree["grid"] == grid


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('a: "C:\\data"', "single quotes"),
        ("a: *.csv", "in quotes"),
        ("a:\n\tb: 1", "tabs"),
        ("a: !!int x", "not valid"),
    ],
)
def test_bad_yaml_says_the_way_out(here, text, words):
    with pytest.raises(InputError, match=words):
        read_document(write(here / "t.yaml", text))
