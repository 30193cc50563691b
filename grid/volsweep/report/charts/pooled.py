"""Settings against assets: where each setting is near the best, and where it is not."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from volsweep.evaluation.rivals import SIGNED_LOSSES, change_in_loss
from volsweep.report.charts.style import INK, Figure, axis, figure, plain
from volsweep.report.findings import Findings
from volsweep.report.wording import loss_title, point

_MOST_SETTINGS = 40
_MOST_ASSETS = 120
_POOLED = "<b>pooled</b>"


def settings_by_asset(found: Findings, loss: str) -> Iterator[tuple[str, Figure]]:
    """A heat map for each target, with the distinct settings in the order of their pooled losses."""
    if found.pooled.empty:
        return
    table = found.pooled[
        (found.pooled["loss"] == loss) & found.pooled["same_as"].isna() & found.pooled["value"].notna()
    ]
    cells = found.board.loc[
        (found.board["loss"] == loss) & found.board["rank"].notna(), ["cell", "asset", "group", "value"]
    ]
    targets = cells["group"].map(found.groups["target"]).to_numpy()
    for target, rows in table.groupby("target", sort=False):
        yield str(target), _heat_map(found, rows.sort_values("value"), cells[targets == target], str(target), loss)


def _heat_map(found: Findings, rows: pd.DataFrame, cells: pd.DataFrame, target: str, loss: str) -> Figure:
    shown, (column, assets) = rows[:_MOST_SETTINGS], pd.factorize(cells["asset"])
    row = pd.Index(shown["name"]).get_indexer([found.names[cell] for cell in cells["cell"].tolist()])
    value = cells["value"].to_numpy(float)
    lowest = np.full(len(assets), np.inf)
    np.minimum.at(lowest, column, value)
    gaps = np.full((len(shown), 1 + len(assets)), np.nan)
    gaps[row[row >= 0], 1 + column[row >= 0]] = change_in_loss(loss, value, lowest[column])[row >= 0]
    gaps[:, 0] = change_in_loss(loss, pooled := shown["value"].to_numpy(float), np.full(len(shown), pooled[0]))
    gaps = gaps[:, : 1 + _MOST_ASSETS]

    x = [_POOLED, *map(plain, assets[:_MOST_ASSETS])]
    kept = shown["in_mcs"].isin([True]).tolist()
    y = [f"<b>{plain(name)}</b>" if inside else plain(name) for name, inside in zip(shown["name"], kept, strict=True)]
    known = gaps[np.isfinite(gaps)]
    decimals, unit, least = *((3, "") if loss in SIGNED_LOSSES else (1, "%")), point(loss)
    heat = {
        "type": "heatmap",
        "x": x,
        "y": y,
        "z": np.where(np.isfinite(gaps), gaps.round(decimals), None).tolist(),  # type: ignore[call-overload]
        "zmin": 0,
        "zmax": float(np.clip(np.quantile(known, 0.9), least, 100 * least)) if len(known) else least,
        "colorscale": [[0, "#2a6cb3"], [0.35, "#c5d8ec"], [0.65, "#f3e4d3"], [1, "#dd8a3c"]],
        "xgap": 1,
        "ygap": 1,
        "hoverongaps": False,
        "colorbar": {"ticksuffix": unit, "thickness": 10, "outlinewidth": 0},
        "hovertemplate": "%{y}<br>%{x}: %{z}" + unit + " above the best<extra></extra>",
    }
    won = np.argwhere(gaps < 1e-7 * least).tolist()
    dots = {"x": [x[at] for _, at in won], "y": [y[at] for at, _ in won], "marker": {"color": "white", "size": 5}}
    title = f"{target[:1].upper()}{target[1:]}: {loss_title(loss)} above each asset's best"
    if len(shown) < len(rows) or len(assets) > _MOST_ASSETS:
        title += f", for the best {len(shown)} settings and the first {len(x) - 1} assets"
    rule = {
        "type": "line",
        "x0": 0.5,
        "x1": 0.5,
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "line": {"color": INK, "width": 1.5},
    }
    shared = {"type": "category", "showgrid": False, "tickfont": {"size": 11}}
    return figure(
        title,
        [heat, {"type": "scatter", "mode": "markers", "hoverinfo": "skip", **dots}],
        130 + len(y) * (26 if len(y) <= 12 else 18),
        xaxis=axis(**shared, range=[-0.5, len(x) - 0.5]),
        yaxis=axis(**shared, range=[len(y) - 0.5, -0.5], dtick=1),
        shapes=[rule],
        hovermode="closest",
        showlegend=False,
    )
