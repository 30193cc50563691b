"""Figures of the whole sweep: who stays in the confidence set, and what that depends on."""

import numpy as np
import pandas as pd

from volsweep.evaluation.rivals import SIGNED_LOSSES
from volsweep.report.charts.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    PALE,
    Figure,
    Trace,
    axis,
    dwarfing,
    figure,
    line,
    plain,
)
from volsweep.report.findings import SIGNIFICANCE, Findings, Pair
from volsweep.report.wording import change, loss_title, part, point
from volsweep.sensitivity.differences import change_column
from volsweep.sensitivity.levels import described, group_axes, ranked, swept_levels
from volsweep.sensitivity.shares import REST

_MOST_MODELS = 80
_MOST_GROUPS = 60
"""Columns of the heat map that can still be read one by one."""
_MOST_LEVELS = 200
_MOST_SPECIFICATIONS = 200
_MOST_CHOICES = 12
"""The levels of an axis that are listed under a specification curve."""


def confidence_sets(found: Findings, loss: str) -> dict[str, Figure]:
    """Heat maps by what their columns are: single groups while they are few, and shares by each axis of the groups."""
    cells = ranked(found.board[found.board["loss"] == loss])
    if cells["kept"].isna().all():
        return {}
    apart = group_axes(cells)
    levels = {name: level for name, level in swept_levels(cells).items() if name in apart}
    columns = {}
    if len(found.groups) <= _MOST_GROUPS or not levels:
        columns["group"] = pd.Categorical(cells["group"].map(found.groups["label"]), found.groups["label"].unique())
    elif len(others := {name: level for name, level in levels.items() if name != "asset"}) > 1 and "asset" in levels:
        labels = described(others, len(cells))
        columns[" and ".join(others)] = pd.Categorical(labels, list(dict.fromkeys(labels)))
    if len(levels) > 1 or not columns:
        columns |= levels
    return {name: _heat_map(found, cells, loss, name, level) for name, level in columns.items()}


def _heat_map(found: Findings, cells: pd.DataFrame, loss: str, by: str, column: pd.Categorical) -> Figure:
    models, labels = found.models[:_MOST_MODELS], list(column.categories[:_MOST_LEVELS])
    rows = cells.assign(row=pd.Index(models).get_indexer(cells["model"]), column=column.codes)
    rows = rows[(rows["row"] >= 0) & rows["column"].between(0, len(labels) - 1)]
    best = rows.groupby(["row", "column", "group"]).agg({"kept": "max", "rank": "min"})
    shares = best["kept"].groupby(["row", "column"]).mean()
    z = np.full((len(models), len(labels)), np.nan)
    z[shares.index.get_level_values(0), shares.index.get_level_values(1)] = (100 * shares).round()
    stacked = len(labels) <= 12 and by == "group"
    x, y = [plain(label).replace(", ", "<br>" if stacked else ", ") for label in labels], list(map(plain, models))
    heat = {
        "type": "heatmap",
        "x": x,
        "y": y,
        "z": [[None if np.isnan(share) else int(share) for share in row] for row in z.tolist()],
        "zmin": 0,
        "zmax": 100,
        "colorscale": [[0, "#f3e4d3"], [0.5, "#a9c4e0"], [1, "#2a6cb3"]],
        "xgap": 2 * (len(labels) <= _MOST_GROUPS),
        "ygap": 2,
        "hoverongaps": False,
        "showscale": by != "group",
        "colorbar": {"ticksuffix": "%", "thickness": 10, "outlinewidth": 0},
        "hovertemplate": "%{y}<br>%{x}<br>in the set: %{z}%<extra></extra>",
    }
    traces: list[Trace] = [heat]
    title = f"Share of groups in which a model stays in the {found.level} confidence set, by {by} ({loss_title(loss)})"
    if by == "group":
        won = best.index[best["rank"] == 1]
        points = {"x": [x[at] for _, at, _ in won], "y": [y[at] for at, _, _ in won], "marker": {"color": "white"}}
        traces.append({"type": "scatter", "mode": "markers", "hoverinfo": "skip", **points})
        title = f"Blue: in the {found.level} confidence set. Sand: outside. Dot: lowest {loss_title(loss)}"
    if len(labels) < len(column.categories) or len(models) < len(found.models):
        title += f": the first {len(models)} models and {len(labels)} columns"
    across, down = ({"type": "category", "showgrid": False, "range": [-0.5, len(names) - 0.5]} for names in (x, y))
    down["range"] = [len(y) - 0.5, -0.5]
    height = (120 if stacked or len(labels) <= 12 else 230) + len(models) * (30 if len(models) <= 15 else 18)
    layout = {"xaxis": axis(**across), "yaxis": axis("", **down, dtick=1), "hovermode": "closest", "showlegend": False}
    return figure(title, traces, height, **layout)


def along_axes(found: Findings, loss: str) -> dict[str, Figure]:
    """For each axis, the leading models against the benchmark, and beside that against their group's best cell."""
    figures = {}
    gap, unit = ("gap", "difference") if loss in SIGNED_LOSSES else ("gap_pct", "%")
    for name, rows in found.along[found.along["loss"] == loss].groupby("axis", sort=False):
        codes, levels = pd.factorize(rows["level"])
        labels, models = list(map(plain, levels)), rows["model"].to_numpy()
        values = {"y": rows[change_column(loss)].to_numpy(float), "y2": rows[gap].to_numpy(float)}
        present = set(models)
        shown = [model for model in found.models if model in present]
        places = [np.flatnonzero((models == model) & (codes < _MOST_LEVELS)) for model in shown[: len(COLOURS)]]
        colours = dict(zip(found.models if len(found.models) <= len(COLOURS) else shown, COLOURS, strict=False))
        traces = []
        for model, own, hidden in zip(shown, places, dwarfing([values["y2"][own] for own in places]), strict=False):
            colour, mode = (
                colours[model],
                "markers" if name == "asset" and len(labels) > _MOST_CHOICES else "lines+markers",
            )
            style: Trace = {"mode": mode, "legendgroup": plain(model), "visible": "legendonly" if hidden else True}
            style["marker"] = {"color": colour, "size": 8 if len(labels) < 30 else 4}
            for panel, numbers in values.items():
                place: Trace = {"xaxis": panel.replace("y", "x"), "yaxis": panel, "showlegend": panel == "y"}
                traces.append(line(model, [labels[at] for at in codes[own]], numbers[own], colour, **style, **place))
        across = {"type": "category", "categoryarray": labels[:_MOST_LEVELS], "showgrid": False}
        leading = f" of the {len(COLOURS)} leading models" if len(shown) > len(COLOURS) else ""
        figures[name] = figure(
            f"Median {loss_title(loss)}{leading} by {name}; lower is better",
            traces,
            xaxis=axis(plain(name), domain=[0, 0.46], **across),
            xaxis2=axis(plain(name), domain=[0.54, 1], anchor="y2", **across),
            yaxis=axis(f"against {plain(found.benchmark)}, {unit}"),
            yaxis2=axis(f"above the group's best cell, {unit}", anchor="x2", rangemode="tozero"),
        )
    return figures


def explained(found: Findings, loss: str) -> Figure | None:
    rows = found.shares[found.shares["loss"] == loss]
    if len(rows) < 3:
        return None
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": list(map(plain, rows["axis"])),
        "x": 100 * rows["share"].to_numpy(),
        "marker": {"color": [PALE if name == REST else BLUE for name in rows["axis"]]},
        "texttemplate": "%{x:.1f}%",
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
    }
    return figure(
        f"Share of the variation in {loss_title(loss)} relative to {found.benchmark}",
        [bars],
        90 + 30 * len(rows),
        xaxis=axis(range=[0, 108], ticksuffix="%"),
        yaxis=axis(type="category", autorange="reversed", ticklabelstandoff=6),
        showlegend=False,
    )


class Curves:
    """Specification curves. The levels of all cells are found once, for any number of pairs."""

    def __init__(self, found: Findings) -> None:
        self._found, self._levels = found, found.levels
        self._row = {cell: row for row, cell in enumerate(found.cells["cell"].tolist())}
        self._words = described(self._levels, len(found.cells))

    def figure(self, pair: Pair, loss: str) -> Figure | None:
        curve = self._found.curve(pair)
        changes, p = curve[change_column(loss)].to_numpy(float), curve["p_value"].to_numpy()
        rows = np.flatnonzero((curve["loss"].to_numpy() == loss) & np.isfinite(changes))
        if not len(rows):
            return None
        title = f"{pair[0]} beats {pair[1]} in {part((changes[rows] < 0).sum(), len(rows), 'specification')}; "
        title += f"median {loss_title(loss)} {change(np.median(changes[rows]), loss)}"
        x = np.unique(np.linspace(1, len(rows), _MOST_SPECIFICATIONS).round()).astype(int)
        title += f". {len(x)} evenly spaced ones are drawn" * (len(x) < len(rows))
        rows = rows[x - 1]
        # A few cells that blew up would flatten the curve.
        edge = max(100 * point(loss), 3 * float(np.median(np.abs(changes[rows]))))
        bounds = {"autorangeoptions": {"clipmin": -edge, "clipmax": edge}, "rangemode": "tozero"}
        if beyond := np.count_nonzero(np.abs(changes[rows]) > edge):
            title += f"; {beyond} off the scale"
        own, other = (np.array([self._row[c] for c in curve[side].to_numpy()[rows]]) for side in ("cell", "rival"))
        size = 9 if len(x) <= 60 else 5
        what, form = (
            ("difference in loss", "%{y:+.4f}") if loss in SIGNED_LOSSES else ("change in loss, %", "%{y:+.2f}%")
        )
        points = self._points(x, changes[rows], p[rows], np.array([self._words[row] for row in own], object), size)
        traces = [trace | {"hovertemplate": f"%{{text}}<br>{form}<extra></extra>"} for trace in points]
        labels, marks = self._choices(x, own, other)
        marker = {"symbol": "line-ns", "size": 9, "line": {"width": size / 3, "color": INK}}
        quiet = {"type": "scatter", "mode": "markers", "hoverinfo": "skip", "showlegend": False}
        traces.append({**quiet, "x": marks[0], "y": marks[1], "yaxis": "y2", "marker": marker})
        below = 16 * len(labels)
        split = below / (below + 270)
        ticks = {"tickvals": list(range(len(labels))), "ticktext": labels, "range": [len(labels) - 0.5, -0.5]}
        return figure(
            title,
            traces,
            360 + below,
            xaxis=axis("specifications, in order", anchor="y2", showgrid=False, showticklabels=False, zeroline=False),
            yaxis=axis(what, domain=[split + 0.04, 1], **bounds),
            yaxis2=axis(domain=[0, max(split, 0.001)], zeroline=False, fixedrange=True, tickfont={"size": 11}, **ticks),
            hovermode="closest",
        )

    @staticmethod
    def _points(x: np.ndarray, changes: np.ndarray, p: np.ndarray, words: np.ndarray, size: int) -> list[Trace]:
        kinds = {
            f"better at {SIGNIFICANCE:.0%}": ((p < SIGNIFICANCE) & (changes < 0), BLUE, "circle"),
            f"worse at {SIGNIFICANCE:.0%}": ((p < SIGNIFICANCE) & (changes >= 0), ORANGE, "circle"),
            "not significant": (p >= SIGNIFICANCE, GREY, "circle"),
            "not tested": (np.isnan(p), GREY, "circle-open"),
        }
        return [
            line(name, x[at], changes[at], colour, mode="markers", text=list(map(plain, words[at])))
            | {"marker": {"color": colour, "symbol": symbol, "size": size}}
            for name, (at, colour, symbol) in kinds.items()
            if at.any()
        ]

    def _choices(self, x: np.ndarray, own: np.ndarray, other: np.ndarray) -> tuple[list[str], np.ndarray]:
        """A label for each level in use, and the x and y of a mark wherever a specification has that level."""
        labels: list[str] = []
        marks = [np.empty((2, 0))]
        for name, level in self._levels.items():
            codes = np.where(level.codes[own] >= 0, level.codes[own], level.codes[other])
            used, place = np.unique(codes, return_inverse=True)
            if 1 < len(used) <= _MOST_CHOICES and used[0] >= 0:
                marks.append(np.array([x, len(labels) + place]))
                labels += [plain(f"{name} {level.categories[code]}") for code in used]
        return labels, np.hstack(marks)
