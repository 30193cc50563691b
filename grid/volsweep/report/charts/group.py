"""Figures of one comparison group. They read the dated rows of a few of its cells, and of no others."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from volsweep.foundation.phrases import count
from volsweep.report.charts.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    Figure,
    Trace,
    axis,
    dwarfing,
    figure,
    line,
    plain,
)
from volsweep.report.findings import Findings
from volsweep.report.wording import loss_title

Views = Iterator[tuple[str, Figure]]
"""Figures of one kind, each with what sets it apart from the others: a cell, a pair, a loss, or nothing."""

_LEADERS = 3
_MOST_VIEWS = 4
_MOST_CANDIDATES = 60
_MOST_MEMBERS = 20
_FEW_FITS = 30
_MOST_POINTS = 400
"""Of a line that moves slowly. Forecasts and outcomes keep every day."""
_RIGHT: Trace = {"xaxis": "x2", "yaxis": "y2"}
_DATES = {"type": "date", "hoverformat": "%Y-%m-%d", "showgrid": False}


class GroupCharts:
    def __init__(self, found: Findings, group: int) -> None:
        self._found, self._group, self._label = found, group, found.groups["label"][group]
        cells, self._unit = found.cells_of(group), found.unit([found.groups["asset"][group]])
        self._measure = "P&amp;L" if found.target == "var_es" and self._unit != "%" else found.measure
        self._by_rank = cells["cell"].tolist()
        rows = list(zip(self._by_rank, cells["model"].tolist(), cells["look_ahead"].tolist(), strict=True))
        honest = {cell: model for cell, model, leaks in rows if not leaks}
        best = {model: cell for cell, model in reversed(honest.items())}
        self._of_models = [cell for cell, model in honest.items() if best[model] == cell][:_MOST_CANDIDATES]
        self._leaking = [cell for cell, _, leaks in rows if leaks][:1]
        leaders = list(dict.fromkeys([*self._of_models, *honest]))[:_LEADERS]
        self._benchmark = [cell for cell in cells["benchmark"].array[:1] if isinstance(cell, str)]
        brought = [cell for cell, model in honest.items() if model in found.from_files][:_LEADERS]
        self._shown = list(dict.fromkeys([*leaders, *self._benchmark, *brought, *self._leaking]))

    def forecasts(self) -> Views:
        """On the scored dates, or on all where none is scored."""
        columns = ["date", "actual", "forecast", "es", "scored"]
        made = self._found.dated("forecasts", self._group, self._shown, columns)
        made = {cell: rows[rows["scored"]] if rows["scored"].any() else rows for cell, rows in made.items()}
        if self._found.target == "var_es":
            yield from ((self._found.names[cell], self._bands(cell, rows)) for cell, rows in made.items())
        elif made:
            first = next(iter(made.values()))
            traces = [line("outcome", first["date"], first["actual"], PALE, 1)]
            for place, (cell, rows) in enumerate(made.items()):
                visible = True if place == 0 or cell in self._benchmark else "legendonly"
                style = {"width": 1.2, "visible": visible, "zorder": len(made) - place}
                traces.append(self._line(cell, rows["date"], rows["forecast"], **style))
            logs = self._found.target == "variance" and not any((trace["y"] <= 0).any() for trace in traces)
            scale = axis(f"{self._measure}, {self._unit}", type="log" if logs else "linear", minorloglabels="complete")
            title = f"{self._label}: forecasts against outcomes"
            yield "", figure(title, traces, 420, xaxis=axis(**_DATES), yaxis=scale)

    def _bands(self, cell: str, rows: pd.DataFrame) -> Figure:
        dates, actual, var, es = (rows[column].to_numpy() for column in ("date", "actual", "forecast", "es"))
        quantile = self._found.groups["quantile"][self._group]
        hits = actual < var if quantile < 0.5 else actual > var
        traces = [
            line("return" if self._unit == "%" else "P&L", dates, actual, PALE, 0.8),
            line("VaR", dates, var, BLUE, 1),
            line("ES", dates, es, ORANGE, 0.8, fill="tonexty", fillcolor="rgba(224,130,20,0.25)"),
            line("exceedance", dates[hits], actual[hits], RED, mode="markers", marker={"color": RED, "size": 5}),
        ]
        if not np.isfinite(es).any():
            del traces[2]
        expected = min(quantile, 1 - quantile) * np.isfinite(actual + var).sum()
        title = f"{self._label}: {self._found.names[cell]}. {count(hits.sum(), 'exceedance')}, {expected:.1f} expected"
        return figure(
            title, traces, 420, xaxis=axis(**_DATES), yaxis=axis(f"{self._measure}, {self._unit}", zeroline=False)
        )

    def cumulative_losses(self) -> Views:
        paths = self._found.dated("gain_paths", self._group, self._by_rank, ["rival", "loss", "date", "gain"])
        for loss in self._found.losses if paths else ():
            traces = []
            for cell, rows in paths.items():
                at = rows["loss"].to_numpy() == loss
                traces.append(self._line(cell, rows["date"].to_numpy()[at], rows["gain"].to_numpy()[at]))
            for trace, hidden in zip(traces, dwarfing([trace["y"] for trace in traces]), strict=True):
                trace["visible"] = "legendonly" if hidden else True
            rival = self._found.names[rows["rival"].iloc[0]]
            title = f"{self._label}: running gain in {loss_title(loss)} over {rival}"
            yield loss, figure(title, traces, xaxis=axis(**_DATES), yaxis=axis("rival's loss less the cell's, summed"))

    def murphy(self) -> Views:
        pairs = dict(iter(rows.groupby(["cell", "rival"]))) if len(rows := self._rows("murphy")) else {}
        for cell, rival in sorted(pairs, key=lambda pair: self._by_rank.index(pair[0]))[: 2 * _MOST_VIEWS]:
            rows = pairs[cell, rival].drop_duplicates("threshold")
            x, gap, margin = rows["threshold"].to_numpy(), rows["difference"].to_numpy(), 1.96 * rows["se"].to_numpy()
            names = [self._found.names[name] for name in (cell, rival)]
            band: Trace = {"width": 0, "hoverinfo": "skip", **_RIGHT}
            traces = [
                line(names[0], x, rows["score"], BLUE),
                line(names[1], x, rows["rival_score"], ORANGE),
                line("", x, gap - margin, PALE, showlegend=False, **band),
                line("95% band", x, gap + margin, PALE, fill="tonexty", fillcolor="rgba(123,134,148,0.2)", **band),
                line("difference", x, gap, INK, **_RIGHT),
            ]
            pair = " against ".join(names)
            axes = _two_panels(f"threshold, {self._unit}", "mean elementary score", "difference")
            yield pair, figure(f"{self._label}: {pair}", traces, **axes)

    def hedging(self) -> Views:
        curves = dict(iter(rows.groupby("cell"))) if len(rows := self._rows("hedging")) else {}
        if not (cells := [cell for cell in self._shown if cell in curves]):
            return
        first = curves[cells[0]]
        traces = [
            line("ES at the limit", first["limit"], first["limit"], INK, 1, "dot"),
            line("unhedged", first["limit"], first["unhedged_es"], PALE, dash="dash"),
            line("unhedged", first["limit"], first["unhedged_return"], PALE, dash="dash", showlegend=False, **_RIGHT),
        ]
        for cell in cells:
            rows, tied = curves[cell], {"legendgroup": plain(cell)}
            traces.append(self._line(cell, rows["limit"], rows["realized_es"], **tied))
            traces.append(self._line(cell, rows["limit"], rows["annual_return"], showlegend=False, **tied, **_RIGHT))
        axes = _two_panels(
            f"accepted ES, {self._unit}", f"realized ES, {self._unit}", f"net return, {self._unit} a year"
        )
        yield "", figure(f"{self._label}: hedging by the forecast", traces, **axes)

    def weights(self) -> Views:
        found = self._found.dated("weights", self._group, self._of_models, ["member", "date", "weight"])
        moving_first = sorted(found, key=lambda cell: np.ptp(found[cell]["weight"].to_numpy()) == 0)
        for cell in moving_first[:_MOST_VIEWS]:
            members = list(found[cell].groupby("member", sort=False))[:_MOST_MEMBERS]
            traces = [
                line(member, *_thinned(rows, "weight"), COLOURS[place % len(COLOURS)])
                for place, (member, rows) in enumerate(members)
            ]
            name = self._found.names[cell]
            yield name, figure(f"{self._label}: {name}", traces, 340, xaxis=axis(**_DATES), yaxis=axis("weight"))

    def parameters(self) -> Views:
        """A panel for each parameter, as their sizes differ."""
        if self._found.info.get("parameters") != "all":
            return
        found = self._found.dated("parameters", self._group, self._of_models, ["parameter", "origin", "value"])
        for cell in list(found)[: 2 * _MOST_VIEWS]:
            paths = list(found[cell].rename(columns={"origin": "date"}).groupby("parameter", sort=False))
            paths, traces, axes = paths[:_MOST_MEMBERS], [], {}
            for place, (parameter, rows) in enumerate(paths):
                panel = str(place + 1) * bool(place)
                style: Trace = {"xaxis": f"x{panel}", "yaxis": f"y{panel}"}
                style["mode"] = "lines+markers" if len(rows) < _FEW_FITS else "lines"
                traces.append(line(parameter, *_thinned(rows, "value"), BLUE, 1.2, **style))
                axes[f"xaxis{panel}"] = axis(**_DATES, **({"matches": "x"} if place else {}))
                axes[f"yaxis{panel}"] = axis(plain(parameter), zeroline=False, nticks=5)
            across = len(paths) if len(paths) < 4 else 2 if len(paths) == 4 else 3
            grid = {"rows": -(-len(paths) // across), "columns": across, "pattern": "independent", "xgap": 0.25}
            name, height = self._found.names[cell], 90 + 170 * -(-len(paths) // across)
            yield name, figure(f"{self._label}: {name}", traces, height, grid=grid, showlegend=False, **axes)

    def long_short(self) -> Views:
        return self._running("long_short_path", "net_return", "net return of trading the forecast's direction")

    def straddle(self) -> Views:
        return self._running("straddle_path", "profit", "profit in the straddle market")

    def _running(self, table: str, column: str, what: str) -> Views:
        if paths := self._found.dated(table, self._group, self._shown, ["date", column]):
            traces = [self._line(cell, *_thinned(rows, column)) for cell, rows in paths.items()]
            yield "", figure(f"{self._label}: {what}", traces, xaxis=axis(**_DATES), yaxis=axis("running sum, %"))

    def _rows(self, name: str) -> pd.DataFrame:
        table = self._found.table(name)
        return table[table["cell"].isin(self._by_rank)] if len(table) else table

    def _line(self, cell: str, x: object, y: np.ndarray, **style: Any) -> Trace:
        """A cell keeps its colour from figure to figure."""
        order = list(dict.fromkeys([*self._shown, *self._of_models, *self._by_rank[: len(COLOURS)], cell]))
        place = order.index(cell)
        colour = GREY if place and cell in self._benchmark else COLOURS[place % len(COLOURS)]
        return line(self._found.names[cell], x, y, colour, dash="dot" if cell in self._leaking else "solid", **style)


def _thinned(rows: pd.DataFrame, column: str) -> tuple[np.ndarray, np.ndarray]:
    at = np.unique(np.linspace(0, len(rows) - 1, _MOST_POINTS).round().astype(int))
    return rows["date"].to_numpy()[at], rows[column].to_numpy()[at]


def _two_panels(across: str, left: str, right: str) -> dict[str, Any]:
    return {
        "xaxis": axis(across, domain=[0, 0.45], zeroline=False, hoverformat=".4g"),
        "xaxis2": axis(across, domain=[0.55, 1], anchor="y2", zeroline=False, hoverformat=".4g"),
        "yaxis": axis(left),
        "yaxis2": axis(right, anchor="x2"),
    }
