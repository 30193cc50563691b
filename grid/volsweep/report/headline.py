"""The verdict as the tags and metrics of a tracked run."""

from volsweep.evaluation.rivals import SIGNED_LOSSES
from volsweep.outputs.result import Result
from volsweep.report.choice import choice
from volsweep.report.deploying import WHEN, deploy, leads
from volsweep.report.findings import Findings


def headline(result: Result) -> tuple[dict[str, str], dict[str, float]]:
    """Both are empty where nothing was chosen. With several targets, a metric is their median."""
    found = Findings(result)
    if (chosen := choice(found)) is None:
        return {}, {}
    tags = {"deploy": chosen.name, "verdict": " ".join(deploy(found, chosen).sentences)}
    unit = "difference" if found.loss in SIGNED_LOSSES else "pct"
    metrics = {f"{way}.{when}_{unit}": float(row[when]) for way, row in leads(found).iterrows() for when in WHEN}
    if chosen.pooled:
        table = found.pooled[(found.pooled["loss"] == found.loss) & found.pooled["same_as"].isna()]
        metrics["pooled.assets"] = float(chosen.rows["assets"].max())
        metrics["pooled.settings"] = float(table.groupby("target").size().median())
        if len(tested := table[table["in_mcs"].notna()]):
            metrics["pooled.in_mcs"] = float(tested.groupby("target")["in_mcs"].sum().median())
    return tags, metrics
