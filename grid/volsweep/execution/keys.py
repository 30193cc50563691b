"""The digests under which work is stored."""

import hashlib
import json

import numpy as np
from numpy.typing import NDArray

from volsweep.data.panel import Panel
from volsweep.models.axes import TARGET_AXES
from volsweep.models.cell import Cell
from volsweep.study.grid import INTERVAL
from volsweep.study.plan import Plan


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


def day_digests(panel: Panel) -> NDArray[np.uint64]:
    """A digest of each day's row, by which two versions of a panel find how many first days they share."""
    names = sorted(panel.columns)
    rows = np.column_stack([panel.dates.astype("datetime64[D]").astype(float), *(panel[name] for name in names)])
    rows = np.where(np.isnan(rows), np.nan, rows).astype("<f8", order="C")  # NaN has many spellings
    salt = digest(names, *panel.traits().items()).encode()
    hashed = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8, key=salt).digest() for row in rows)
    return np.frombuffer(hashed, "<u8")


def recipes(plan: Plan) -> dict[Cell, str]:
    """For each cell, a digest of all that shapes its forecasts apart from the data.

    Options at their defaults stay out, so that a release that adds an option still finds what is stored.
    """
    catalogue = plan.study.grid.catalogue
    found: dict[Cell, str] = {}
    models: dict[str, tuple[str, dict[str, object]]] = {}
    for cell in plan.origins:
        if cell.model not in models:
            model = catalogue[cell.model]
            defaults = {axis.name: axis.default for axis in (*TARGET_AXES[cell.target], *model.axes.values())}
            models[cell.model] = digest(model.family_name, model.family.identity(), cell.target), defaults
        identity, defaults = models[cell.model]
        chosen = {axis: value for axis, value in cell.without(INTERVAL) if value != defaults[axis]}
        members = [(label, found[member]) for label, member in plan.members.get(cell, ())]
        found[cell] = digest(identity, chosen, members, plan.study.config.seed)
    return found
