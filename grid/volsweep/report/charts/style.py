"""The look that all figures share, and the one way in which a name enters them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Figure = dict[str, Any]
Trace = dict[str, Any]

COLOURS = ["#1f5fa8", "#e08214", "#1b9e77", "#8e5bb5", "#c9447e", "#4aa8d8", "#8c6d31", "#7f9c1f", "#10375c", "#d4a900"]
BLUE, ORANGE = COLOURS[:2]
RED, GREY, PALE, INK = "#c8322b", "#7b8694", "#c3cad3", "#1c2733"

_DWARFING = 10
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;", "%": "&#37;"})
_AXIS = {"gridcolor": "#eceff3", "zerolinecolor": "#9aa5b1", "automargin": True}


def plain(name: object) -> str:
    """plotly reads tags in any text, `%{...}` in a hover, and `$...$` in a notebook."""
    return str(name).translate(_ENTITIES)


def axis(title: str = "", /, **options: Any) -> dict[str, Any]:
    return {**_AXIS, "title": {"text": title, "font": {"size": 12}, "standoff": 8}, **options}


def line(name: str, x: Any, y: ArrayLike, colour: str, width: float = 1.6, dash: str = "solid", **more: Any) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": plain(name),
        "x": x if isinstance(x, list) else np.asarray(x),
        "y": np.asarray(y, float),
        "line": {"color": colour, "width": width, "dash": dash},
        "yhoverformat": ".4g",
        **more,
    }


def dwarfing(series: Sequence[ArrayLike]) -> list[bool]:
    """Which lines would flatten the others. They start hidden, and a click on the legend shows them."""
    sizes = np.array([np.fmax.reduce(np.abs(values), initial=0) for values in series])
    if np.count_nonzero(sizes) < 3:
        return [False] * len(sizes)
    return [bool(place and size > _DWARFING * np.median(sizes[sizes > 0])) for place, size in enumerate(sizes)]


def figure(title: str, traces: list[Trace], height: int = 380, **layout: Any) -> Figure:
    base = {
        "title": {"text": plain(title), "font": {"size": 13}, "x": 0, "xref": "paper", "y": 1, "pad": {"t": 14}},
        "height": height,
        "margin": {"l": 56, "r": 16, "t": 44, "b": 36},
        "font": {"family": "system-ui, Segoe UI, Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1},
        "showlegend": True,
        "legend": {"traceorder": "normal"},
    }
    return {"data": traces, "layout": base | layout}
