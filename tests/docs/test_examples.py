"""Every example of the README and the manual is run, page by page, in order, inline and without tracking.

An `sh` block holds commands and a `python` block code. A `yaml` or `python` block that opens with `# NAME.yaml` or
`# NAME.py` is saved under that name. Any other `yaml` block is part of a study, and must pass `plan` over a small one.
A page that needs more files than `spx.csv` and `vix.csv` has a module `files_<page>.py` here that makes them up.
On a tutorial's page, each line of a `text` block must have been printed by the commands before it.
"""

import importlib
import re
import shlex
from pathlib import Path

import pytest
import yaml

import volsweep
from support.studies import INLINE, made_up
from volsweep import cli
from volsweep.study.document import read_document
from volsweep.study.overrides import merged

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL = {
    "assets": {"spx": {"daily": "spx.csv", "implied": {"monthly": "vix.csv"}}},
    "grid": {"model": ["har"], "window": [15]},
}
TUTORIALS = ("tutorial", "desk")
TESTED_ELSEWHERE = {
    r"make \w+|python3? -m pip |pip install|git clone": "test_packaging.py and .ci/run",
    r"(\.venv/bin/)?volsweep ui": "test_tracking.py",
    r"ray |volsweep run .*launcher=cluster": "test_cluster.py",
    r"docker |kubectl ": "nowhere: the page says that it is untested",
}


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_command(line):
    if any(re.match(pattern, line) for pattern in TESTED_ELSEWHERE):
        return
    program, *words = shlex.split(line, comments=True)
    assert Path(program).name == "volsweep", line
    assert cli.main([*words, *(INLINE if words[0] == "run" else [])]) == 0, line


def check_fragment(text, folder):
    path = folder / "fragment.yaml"
    path.write_text(text)
    fragment = read_document(path)
    path.write_text(yaml.safe_dump(merged(SMALL, fragment) | {"assets": fragment.get("assets", SMALL["assets"])}))
    assert cli.main(["plan", str(path)]) == 0, text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run(page, here, monkeypatch, capsys):
    for name, table in zip(("spx.csv", "vix.csv"), made_up(700), strict=True):
        table.to_csv(here / name, index=False)
    files = f"files_{page.stem.replace('-', '_').lower()}"
    if Path(__file__).with_name(f"{files}.py").exists():
        importlib.import_module(f"docs.{files}").write(here)
    run = volsweep.run
    monkeypatch.setattr(volsweep, "run", lambda study, overrides=(), **k: run(study, [*overrides, *INLINE], **k), False)
    names = {"__name__": "example"}
    for language, text in blocks(page):
        assert language in ("sh", "python", "yaml", "text"), text
        if language != "text" and (saved := re.match(r"# (\S+\.(yaml|py))\n", text)):
            (here / saved[1]).write_text(text)
            assert saved[2] == "py" or cli.main(["plan", saved[1]]) == 0, text
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.strip() and not line.startswith("#"):
                    run_command(line)
        elif language == "python":
            exec(text, names)
        elif language == "yaml":
            check_fragment(text, here)
        elif page.stem in TUTORIALS:
            printed = capsys.readouterr().out
            assert set(text.splitlines()) - {"...", *printed.splitlines()} == set(), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings], (
                anchor
            )


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
