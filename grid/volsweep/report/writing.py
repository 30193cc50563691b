"""The files that the report adds to an output folder."""

import pandas as pd

from volsweep.outputs import folder
from volsweep.outputs.result import Result
from volsweep.outputs.spreadsheet import csv_bytes
from volsweep.report.choice import choice, deployment
from volsweep.report.findings import Findings
from volsweep.report.page import page
from volsweep.report.tables.contents import sheets
from volsweep.report.tables.latex import latex


def write_report(result: Result) -> None:
    """Write `report.html`, the study to deploy, the sensitivity tables, and each of the page's tables as LaTeX."""
    found = Findings(result)
    shown, chosen = sheets(found), choice(found)
    contents = {folder.REPORT: page(found, shown, chosen).encode(errors="replace")}
    if chosen and (study := deployment(found, chosen)):
        contents[folder.DEPLOY] = study.encode()
    added = {"models": found.records, "axes": found.along, "shares": found.shares, "winners": found.steps}
    if curves := [curve for pair in found.pairs if len(curve := found.curve(pair))]:
        added["curves"] = pd.concat(curves)
    for name, table in added.items():
        contents[f"{folder.TABLES}/sensitivity_{name}.csv"] = csv_bytes(table)
    for name, sheet in shown.items():
        contents[f"{folder.TABLES}/latex/{name}.tex"] = latex(sheet).encode(errors="replace")
    found.files.write(contents)
