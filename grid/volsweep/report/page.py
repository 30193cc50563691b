"""The report as one HTML file that needs nothing else."""

from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import jinja2

from volsweep.foundation.phrases import count, series
from volsweep.report.cautions import cautions
from volsweep.report.charts.panels import panels
from volsweep.report.choice import Choice
from volsweep.report.embedding import as_json
from volsweep.report.findings import Findings
from volsweep.report.tables import latex
from volsweep.report.tables.sheet import Sheet
from volsweep.report.verdict import verdict
from volsweep.report.wording import loss_title

_PAGE_ROWS = 15
_MOST_NOTES = 200
_TARGETS = {"variance": "Variance", "var_es": "VaR and ES", "implied": "Implied-volatility index"}


def page(found: Findings, sheets: dict[str, Sheet], chosen: Choice | None) -> str:
    charts = panels(found)
    data = {
        "sheets": {name: sheet.payload() for name, sheet in sheets.items()},
        "views": charts.views,
        "arrays": charts.arrays.payload(),
        "pageRows": _PAGE_ROWS,
        "escapes": latex.ESCAPES,
        "longestTabular": latex.LONGEST_TABULAR,
    }
    return _template().render(
        info=found.info,
        facts=_facts(found),
        answers=verdict(found, chosen),
        cautions=cautions(found),
        loss=loss_title(found.loss),
        level=found.level,
        sheets=sheets,
        charts=charts,
        groups=len(found.groups),
        page_rows=_PAGE_ROWS,
        most_notes=_MOST_NOTES,
        data=as_json(data),
        style=_asset("page.css"),
        scripts=[_plotly_script(), _asset("page.js")],
    )


def _facts(found: Findings) -> dict[str, str]:
    scored = found.groups[found.groups["n"] > 0]
    on_roots = found.target == "variance" and found.info["scoring"]["scale"] == "volatility"
    facts = {
        "Target": "Volatility" if on_roots else _TARGETS[found.target],
        "Assets": series((entry["asset"] for entry in found.info["data"]), 3),
        "Grid": f"{count(len(found.info['models']), 'model')}, {count(found.info['cells']['planned'], 'cell')}",
        "Scored origins": f"{scored['first'].min():%Y-%m-%d} to {scored['last'].max():%Y-%m-%d}" if len(scored) else "",
        "Variance proxy": series(found.table("quality").get("proxy", found.cells["proxy"]).dropna(), 3),
    }
    if found.target == "implied":
        del facts["Variance proxy"]
    return {name: text for name, text in facts.items() if text}


def _plotly_script() -> str:
    """Read where plotly keeps it, as importing plotly would take longer than making the page."""
    spec = find_spec("plotly")
    path = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if path and path.is_file():
        return path.read_text(encoding="utf-8")
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def _asset(name: str) -> str:
    return (files("volsweep.report") / "assets" / name).read_text(encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    settings = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return settings.from_string(_asset("page.html"))
